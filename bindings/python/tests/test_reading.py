import io
import os
import random
import threading
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import kraftpack
import pytest
from kraftpack import Archive, Writer
from trees import ODD_NAME, TABLE, describe, kpk, noise, plant, spoil


def test_entries_tell_what_was_stored(archive: str) -> None:
    with Archive(archive) as opened:
        assert sorted(opened.namelist()) == sorted(os.path.normpath(f"in/{name}") for name in describe("in"))
        table = opened.getinfo(Path("in/table.csv"))
        assert (table.kind, table.file_size, table.CRC) == ("file", len(TABLE), zlib.crc32(TABLE))
        assert 0 < table.compress_size < len(TABLE) / 2
        assert table.mtime == pytest.approx(os.stat("in/table.csv").st_mtime, abs=1e-3)
        assert opened.getinfo("in/folder1").is_dir()
        assert opened.getinfo("in/folder1").mode == 0o750
        assert opened.getinfo("in/link").target == "table.csv"

        assert opened.read(table) == TABLE
        assert opened.read(f"in/{ODD_NAME}") == b"odd"
        assert opened.read("in/zwilling") == noise(0, 50_000)
        assert opened.read("in/empty") == b""


def test_mistakes_raise_the_usual_exceptions(archive: str) -> None:
    with pytest.raises(FileNotFoundError, match="missing.kpk"):
        Archive("missing.kpk")
    with pytest.raises(kraftpack.Error, match="table.csv"):
        Archive("in/table.csv")

    with Archive(archive) as opened:
        with pytest.raises(KeyError):
            opened.read("nothing")
        with pytest.raises(IsADirectoryError):
            opened.open("in/void")
        with pytest.raises(OSError, match="symlink"):
            opened.read("in/link")
        with pytest.raises(ValueError, match="another"):
            opened.read(Archive(archive).getinfo("in/empty"))
    with pytest.raises(ValueError, match="closed"):
        opened.namelist()


def test_a_file_seeks_as_one_in_memory_does() -> None:
    Path("table").write_bytes(TABLE)
    kpk("create", "a.kpk", "table", "--block-size", "16K")
    with Archive("a.kpk") as opened:
        file = opened.open("table")

    model = io.BytesIO(TABLE)
    dice = random.Random(1)
    for _ in range(200):
        offset, whence = dice.choice([(dice.randrange(len(TABLE) + 99), 0), (dice.randrange(99), 1), (-dice.randrange(999), 2)])
        assert file.seek(offset, whence) == model.seek(offset, whence)
        count = dice.choice([-1, 0, 1, 1000, 200_000])
        assert file.read(count) == model.read(count)
        assert file.readline() == model.readline()
    with pytest.raises(OSError):
        file.seek(-1 - len(TABLE), 2)


def test_extraction_keeps_all_and_replaces_nothing_unasked(archive: str) -> None:
    opened = Archive(archive)
    assert opened.extractall("out").entries == len(describe("in"))
    assert describe("out/in") == describe("in")
    opened.verify(against="out")

    Path("out/in/empty").write_text("mine")
    with pytest.raises(kraftpack.IncompleteError, match="in/empty"):
        opened.verify(against="out")
    with pytest.raises(kraftpack.IncompleteError, match="exists already"):
        opened.extractall("out", "in/empty")
    opened.extractall("out", [], overwrite=True)
    assert Path("out/in/empty").read_text() == "mine"
    opened.extractall("out", [opened.getinfo("in/empty")], overwrite=True)
    assert Path("out/in/empty").read_text() == ""


def test_damage_raises_and_costs_only_its_files(archive: str) -> None:
    spoil(archive, noise(5, 50_000))
    opened = Archive(archive)
    with pytest.raises(kraftpack.DamagedError):
        opened.read("in/folder1/noise5")
    with pytest.raises(kraftpack.DamagedError):
        opened.open("in/folder1/noise5").read(1)
    with pytest.raises(kraftpack.DamagedError):
        opened.verify()

    with pytest.raises(kraftpack.DamagedError) as raised:
        opened.extractall("out")
    assert raised.value.report is not None
    assert "in/folder1/noise5" in [notice.path for notice in raised.value.report.notices]
    assert Path("out/in/table.csv").read_bytes() == TABLE


def test_an_older_snapshot_never_passes_for_the_newest(archive: str) -> None:
    with Writer(archive, "a") as writer:
        writer.writestr("new", "text")
    assert "new" in Archive(archive).namelist()
    assert "new" not in Archive(archive, snapshot=-2).namelist()
    with pytest.raises(KeyError):
        Archive(archive, snapshot=3)

    os.truncate(archive, os.path.getsize(archive) - 1)
    with pytest.raises(kraftpack.DamagedError):
        Archive(archive).namelist()
    assert Archive(archive, snapshot=1).read("in/table.csv") == TABLE


def test_groups_have_each_file_once_and_share_no_block() -> None:
    plant(Path("in"))
    kpk("create", "a.kpk", "in", "--block-size", "128K")
    opened = Archive("a.kpk")
    groups = opened.groups()

    files = sorted(entry.filename for entry in opened.infolist() if entry.is_file())
    assert sorted(entry.filename for group in groups for entry in group) == files
    blocks = [block for group in groups for block in {entry.block for entry in group}]
    assert len(blocks) == len(set(blocks)) == len(groups)
    assert 4 < len(groups) < len(files)


def test_threads_share_an_archive_in_a_file_object() -> None:
    plant(Path("in"))
    kpk("create", "a.kpk", "in", "--block-size", "8K")
    opened = Archive(io.BytesIO(Path("a.kpk").read_bytes()), threads=4)
    names = [entry.filename for entry in opened.infolist() if entry.is_file()] * 4

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(opened.read, names)) == [Path(name).read_bytes() for name in names]
    opened.verify()


def test_an_exception_of_a_file_object_comes_back_as_it_was(archive: str) -> None:
    class Failing(io.BytesIO):
        is_failing = False

        def read(self, size: int | None = -1) -> bytes:
            if self.is_failing:
                raise ZeroDivisionError
            return super().read(size)

    file = Failing(Path(archive).read_bytes())
    opened = Archive(file)
    entry = opened.getinfo("in/folder1/noise5")
    file.is_failing = True
    with pytest.raises(ZeroDivisionError):
        opened.read(entry)


def test_other_threads_run_while_the_library_waits(archive: str) -> None:
    os.mkfifo("pipe.kpk")
    feeder = threading.Timer(0.1, lambda: Path("pipe.kpk").write_bytes(Path(archive).read_bytes()))
    feeder.start()
    assert Archive("pipe.kpk").read("in/table.csv") == TABLE
    feeder.join()
