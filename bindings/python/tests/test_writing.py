import io
import os
from pathlib import Path

import kraftpack
import pytest
from kraftpack import Archive, Writer
from trees import TABLE, kpk, noise


def test_the_module_and_the_command_write_the_same_bytes(archive: str) -> None:
    assert kpk("create", "-", "in") == Path(archive).read_bytes()


def test_data_goes_from_memory_to_memory() -> None:
    large = noise(1, 1 << 20) * 20
    file = io.BytesIO()
    with Writer(file, level="fast") as writer:
        writer.writestr("text", "grüß", mode=0o600, mtime=-1.5)
        writer.writestr("view", memoryview(TABLE))
        writer.writestr("stream", io.BytesIO(large))
    assert writer.report is not None
    assert (writer.report.entries, writer.report.archive_bytes) == (3, file.tell())

    opened = Archive(file)
    assert [opened.read(name) for name in ("text", "view", "stream")] == ["grüß".encode(), TABLE, large]
    assert (opened.getinfo("text").mode, opened.getinfo("text").mtime) == (0o600, -1.5)


def test_an_archive_is_replaced_only_when_asked_and_whole(archive: str) -> None:
    before = Path(archive).read_bytes()
    with pytest.raises(FileExistsError):
        Writer(archive)
    with pytest.raises(ZeroDivisionError), Writer(archive, "w") as writer:
        writer.writestr("new", "text")
        raise ZeroDivisionError
    with pytest.warns(kraftpack.ArchiveWarning, match="never closed"):
        Writer(archive, "w").writestr("new", "text")
    assert Path(archive).read_bytes() == before
    assert sorted(os.listdir()) == [archive, "in"]

    with Writer(archive, "w") as writer:
        writer.write(["empty", "folder0"], base="in", exclude="noise*")
    assert Archive(archive).namelist() == ["empty", "folder0"]


def test_mode_a_makes_the_first_snapshot_too() -> None:
    for day in ("Monday", "Tuesday"):
        with Writer("a.kpk", "a") as writer:
            writer.writestr("day", day)
    assert [Archive("a.kpk", snapshot=number).read("day") for number in (1, 2)] == [b"Monday", b"Tuesday"]


def test_what_is_left_out_raises_or_warns(archive: str) -> None:
    with pytest.raises(kraftpack.IncompleteError, match="missing"), Writer("b.kpk") as writer:
        writer.write(["in/empty", "missing"])
    assert Archive("b.kpk").namelist() == ["in/empty"]

    with pytest.warns(kraftpack.ArchiveWarning, match="exclude pattern") as caught, Writer("c.kpk") as writer:
        writer.write("in/empty", exclude="empty")
    assert caught[0].filename == __file__


def test_a_path_is_taken_from_the_folder_that_was_current(archive: str) -> None:
    with Writer("b.kpk") as writer:
        os.chdir("in")
        writer.write("table.csv")
        os.chdir("..")
        with pytest.raises(ValueError, match="folder"):
            writer.writestr("folder/", "")
    assert Archive("b.kpk").read("table.csv") == TABLE


def test_a_forked_child_leaves_the_archive_to_its_parent() -> None:
    writer = Writer("a.kpk")
    writer.writestr("table", TABLE)
    child = os.fork()
    if child == 0:
        del writer
        os._exit(0)
    os.waitpid(child, 0)
    writer.close()
    assert Archive("a.kpk").read("table") == TABLE


def test_a_failed_write_cannot_be_finished() -> None:
    writer = Writer("a.kpk")
    with pytest.raises(TypeError):
        writer.writestr("text", io.StringIO("no bytes"))  # type: ignore[arg-type]
    with pytest.raises(ValueError, match="after an error"):
        writer.close()
    assert os.listdir() == []


def test_passwords() -> None:
    with Writer("a.kpk", password="sésame") as writer:
        writer.writestr("table", TABLE)
    with pytest.raises(kraftpack.PasswordError):
        Archive("a.kpk").namelist()
    with pytest.raises(kraftpack.PasswordError):
        Archive("a.kpk", password="wrong")
    assert Archive("a.kpk", password="sésame".encode()).read("table") == TABLE
    with pytest.raises(ValueError, match="empty"):
        Writer("b.kpk", password="")


def test_merge(archive: str) -> None:
    with Writer("b.kpk", recovery=10) as writer:
        writer.writestr("other", "text")
    assert kraftpack.merge("all.kpk", [archive, "b.kpk"]).entries == len(Archive(archive).namelist()) + 1
    assert Archive("all.kpk").read("other") == b"text"
    assert b'"recovery":10' in kpk("info", "--json", "all.kpk")

    with pytest.raises(kraftpack.IncompleteError, match="other"):
        kraftpack.merge("twice.kpk", ["b.kpk", "b.kpk"])


def test_a_file_may_change_or_go_once_write_has_returned(tmp_path: Path) -> None:
    with kraftpack.Writer(tmp_path / "a.kpk") as writer:
        for name in ("gone", "changed"):
            (tmp_path / name).write_bytes(name.encode())
            writer.write(name, base=tmp_path)
        (tmp_path / "gone").unlink()
        (tmp_path / "changed").write_bytes(b"later")

    with kraftpack.Archive(tmp_path / "a.kpk") as archive:
        assert [archive.read("gone"), archive.read("changed")] == [b"gone", b"changed"]
