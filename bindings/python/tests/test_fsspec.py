import itertools
import os
import pickle
from pathlib import Path

import fsspec
import kraftpack
import pandas
import pytest
from kraftpack import Writer
from kraftpack.fsspec import KraftpackFileSystem
from trees import TABLE, noise, spoil

from store import serving


def test_pandas_reads_a_table_from_a_file(archive: str) -> None:
    assert pandas.read_csv(f"kpk://in/table.csv::file://{os.path.abspath(archive)}")["square"][12] == 144
    with fsspec.open(f"kpk://in/table.csv::{archive}", "rt") as text:
        assert text.readline() == "n,square\n"


def test_pandas_fetches_little_of_an_archive_on_s3(monkeypatch: pytest.MonkeyPatch) -> None:
    for name in list(os.environ):
        if name.startswith("AWS_") or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_CONFIG_FILE", os.devnull)
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", os.devnull)
    with Writer("a.kpk") as writer:
        writer.writestr("t.csv", TABLE)
        writer.writestr("noise", noise(1, 8 << 20))

    with serving(Path("a.kpk").read_bytes()) as store:
        s3 = {"endpoint_url": store.url, "key": "dummy", "secret": "dummy", "client_kwargs": {"region_name": "us-east-1"}}
        table = pandas.read_csv("kpk://t.csv::s3://bucket/a.kpk", storage_options={"s3": s3})
    assert table["square"][12] == 144
    assert store.sent < 1 << 20


def test_listings_have_the_folders_that_names_imply() -> None:
    with Writer("a.kpk") as writer:
        for name in ("a/b/c/one.csv", "a/b/two.csv", "a/three", "four"):
            writer.writestr(name, name)
    files = fsspec.filesystem("kpk", fo="a.kpk")

    assert files.isdir("a/b")
    assert files.ls("", detail=False) == ["a", "four"]
    assert files.ls("/a/b/", detail=False) == ["a/b/c", "a/b/two.csv"]
    assert files.ls("four", detail=False) == ["four"]
    assert files.glob("**/*.csv") == ["a/b/c/one.csv", "a/b/two.csv"]
    assert files.size("a/three") == 7
    assert files.cat_file("a/three", 2, -1) == b"thre"
    assert sorted(name for group in files.groups() for name in group) == files.find("")

    assert not files.exists("a/nothing")
    for call in (files.ls, files.info, files.open):
        with pytest.raises(FileNotFoundError):
            call("a/nothing")
    with pytest.raises(OSError, match="Writer"):
        files.open("four", "wb")


def test_a_name_is_no_glob_and_a_range_is_a_slice() -> None:
    contents = {"g[1]": b"brackets", "g1": b"one"}
    with Writer("a.kpk") as writer:
        for name, content in contents.items():
            writer.writestr(name, content)
    files = KraftpackFileSystem("a.kpk")

    assert files.cat("g[1]") == b"brackets"
    assert files.cat(files.groups()[0]) == files.cat("g*") == contents
    for start, end in itertools.product([None, -9, -1, 0, 2, 9], repeat=2):
        assert files.cat_file("g1", start, end) == b"one"[start:end]


def test_a_copy_names_the_links_and_keeps_no_damaged_file(archive: str) -> None:
    with pytest.warns(kraftpack.ArchiveWarning, match="in/link|in/pipe"):
        KraftpackFileSystem(archive).get("in", "out", recursive=True)
    assert Path("out/table.csv").read_bytes() == TABLE

    spoil(archive, noise(5, 50_000))
    with pytest.raises(kraftpack.DamagedError):
        KraftpackFileSystem(archive).get("in/folder1/noise5", "copy")
    assert not os.path.exists("copy")


def test_a_pickle_shows_the_same_snapshot_or_raises(archive: str) -> None:
    newest, first = KraftpackFileSystem(archive), KraftpackFileSystem(archive, snapshot=1)
    assert newest.groups() == first.groups()
    with Writer(archive, "a") as writer:
        writer.writestr("in/table.csv", "changed")

    os.chdir("in")
    assert pickle.loads(pickle.dumps(first)).cat("in/table.csv") == TABLE
    with pytest.raises(kraftpack.Error, match="has changed"):
        pickle.loads(pickle.dumps(newest)).cat("in/table.csv")


def test_damage_does_not_pass_for_a_missing_file(archive: str) -> None:
    os.truncate(archive, os.path.getsize(archive) - 1)
    files = KraftpackFileSystem(archive)
    for call in (files.exists, files.isfile, files.isdir, files.find, files.glob, files.cat):
        with pytest.raises(kraftpack.DamagedError):
            call("in/table.csv")


def test_a_pickle_has_the_password_only_if_asked(monkeypatch: pytest.MonkeyPatch) -> None:
    with Writer("a.kpk", password="sesame") as writer:
        writer.writestr("table", TABLE)
    file = fsspec.open("kpk://table::a.kpk", kpk={"password": "sesame"})
    assert file.fs.cat("table") == TABLE
    assert b"sesame" not in pickle.dumps(file)
    assert "sesame" not in file.fs.to_json() + repr(file.fs)
    with pytest.raises(kraftpack.PasswordError):
        pickle.loads(pickle.dumps(file.fs)).cat("table")

    asked = KraftpackFileSystem("a.kpk", password="sesame", pickle_password=True)
    assert pickle.loads(pickle.dumps(asked)).cat("table") == TABLE

    monkeypatch.setenv("KPK_PASSWORD", "sesame")
    with pickle.loads(pickle.dumps(file)) as content:
        assert content.read() == TABLE
