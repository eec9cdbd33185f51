"""Puts entries on disk (catalog.md, "Extracting").

Three habits keep it inside its destination: names with `..` are refused, folders are opened one at a time
without following links, and nothing that exists is replaced.
"""

import os
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from catalog import Entry, Kind, Rebuilt
from container import Archive
from content import write_content
from errors import Damaged

Path = tuple[bytes, ...]
NODES = {Kind.NAMED_PIPE: stat.S_IFIFO, Kind.CHARACTER_DEVICE: stat.S_IFCHR, Kind.BLOCK_DEVICE: stat.S_IFBLK}


class Skipped(Exception):
    """This entry is left out, and the others go on."""


def steps(name: bytes) -> Path:
    return tuple(step for step in name.split(b"/") if step not in (b"", b"."))


def quoted(name: bytes) -> str:
    """A name on one line, whatever its bytes."""
    return repr(os.fsdecode(name))


class Extraction:
    def __init__(self, archive: Archive, destination: str, report: Callable[[str], None]) -> None:
        self.archive = archive
        self.destination = destination
        self.report = report
        self.skipped = False
        self.files: dict[Path, Entry] = {}  # those written, for hard links to point at

    def extract(self, entries: list[Entry]) -> None:
        os.makedirs(self.destination, exist_ok=True)
        entries = [entry for entry in entries if steps(entry.name) or entry.kind != Kind.FOLDER]  # not the destination itself
        made = [entry for entry in entries if self.attempt(self.create, entry)]
        # Modes and times come last and from the bottom up, since filling a folder changes its time and its mode may forbid it.
        for entry in sorted(made, key=lambda entry: len(steps(entry.name)), reverse=True):
            self.attempt(self.set_metadata, entry)

    def attempt(self, action: Callable[[Entry, int, bytes], None], entry: Entry) -> bool:
        """Calls action with the entry, its open folder and its name in there. Returns whether that worked."""
        path = steps(entry.name)
        try:
            if not path or b".." in path:
                raise Skipped("the name is not inside the destination")
            with self.folder(path[:-1]) as folder:
                action(entry, folder, path[-1])
        except Damaged as damage:
            raise Damaged(f"{quoted(entry.name)}: {damage}") from None
        except (Skipped, OSError, OverflowError) as why:
            self.report(f"skipped {quoted(entry.name)}: {why.strerror if isinstance(why, OSError) else why}")
            self.skipped = True
            return False
        return True

    @contextmanager
    def folder(self, path: Path) -> Iterator[int]:
        """Opens a folder below the destination, and makes it if need be."""
        folder = os.open(self.destination, os.O_RDONLY | os.O_DIRECTORY)
        try:
            for step in path:
                with suppress(FileExistsError):
                    os.mkdir(step, dir_fd=folder)
                parent, folder = folder, os.open(step, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW, dir_fd=folder)
                os.close(parent)
            yield folder
        finally:
            os.close(folder)

    def create(self, entry: Entry, folder: int, name: bytes) -> None:
        if entry.kind == Kind.FOLDER:
            with self.folder(steps(entry.name)):
                pass
        elif entry.kind == Kind.SYMBOLIC_LINK:
            os.symlink(entry.target, name, dir_fd=folder)
        elif entry.kind in NODES:
            os.mknod(name, NODES[entry.kind] | 0o600, os.makedev(*entry.device), dir_fd=folder)
        elif entry.kind == Kind.HARD_LINK and self.can_link(entry):
            target = steps(entry.target)
            with self.folder(target[:-1]) as its_folder:
                os.link(target[-1], name, src_dir_fd=its_folder, dst_dir_fd=folder, follow_symlinks=False)
        else:
            self.write_file(entry, folder, name)

    def can_link(self, entry: Entry) -> bool:
        first = self.files.get(steps(entry.target))
        return first is not None and (first.size(), first.crc) == (entry.size(), entry.crc)

    def write_file(self, entry: Entry, folder: int, name: bytes) -> None:
        if any(isinstance(extent, Rebuilt) for extent in entry.extents):
            raise Skipped("it is recompressed")
        descriptor = os.open(name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600, dir_fd=folder)
        try:
            with open(descriptor, "wb") as file:
                write_content(self.archive, entry, file)
        except BaseException:
            os.unlink(name, dir_fd=folder)
            raise
        self.files[steps(entry.name)] = entry

    def set_metadata(self, entry: Entry, folder: int, name: bytes) -> None:
        time = entry.seconds * 10**9 + entry.nanoseconds
        os.utime(name, ns=(time, time), dir_fd=folder, follow_symlinks=False)
        if entry.kind != Kind.SYMBOLIC_LINK:
            # Owners are not restored, so setuid and setgid would lend out the rights of whoever extracts.
            os.chmod(name, entry.mode & ~(stat.S_ISUID | stat.S_ISGID), dir_fd=folder)
