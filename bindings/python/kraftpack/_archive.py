"""Reading an archive."""

import errno
import io
import os
from collections.abc import Iterable
from typing import Self

from . import _native
from ._content import RawContent
from ._native import Entry
from ._reports import Report, checked
from ._types import Seekable, StrPath, as_list, password_bytes

# A search decodes a catalog or more. After this many, a table of all names is cheaper.
SEARCHES_BEFORE_TABLE = 8
BUFFER_SIZE = 128 << 10


class Archive:
    """An archive that is open for reading. Threads can share it.

    `file` is a path, a URL, or a binary file object that can seek, which stays the caller's to close.
    `snapshot` is a number, -2 for the one before the newest, or a label. `memory` is in bytes.
    """

    def __init__(
        self,
        file: StrPath | Seekable,
        *,
        password: str | bytes | None = None,
        snapshot: int | str | None = None,
        threads: int | None = None,
        memory: int | None = None,
    ) -> None:
        self._reader: _native.Reader | None = _native.Reader(
            file, password=password_bytes(password), snapshot=snapshot, threads=threads, memory=memory
        )
        self._table: dict[str, Entry] = {}
        self._searches = 0
        if snapshot is not None:
            self._commit()

    def _commit(self) -> int:
        """The offset of the snapshot's commit, or 0 if it has no entries. Raises if there is no such snapshot."""
        shares = self._open_reader().shares(1)
        return shares[0][0] if shares else 0

    def _open_reader(self) -> _native.Reader:
        if self._reader is None:
            raise ValueError("the archive is closed")
        return self._reader

    def infolist(self) -> list[Entry]:
        """All entries, in their stored order."""
        entries = self._open_reader().entries()
        self._table = {entry.filename: entry for entry in reversed(entries)}
        return entries

    def namelist(self) -> list[str]:
        """The names of all entries. That of a folder does not end in a slash."""
        return [entry.filename for entry in self.infolist()]

    def groups(self) -> list[list[Entry]]:
        """The files, grouped by the block that holds most of each.

        Workers that take whole groups decode a block once, and again only for a file that lies in several.
        """
        by_block: dict[int, list[Entry]] = {}
        for entry in self.infolist():
            if entry.is_file():
                by_block.setdefault(entry.block or 0, []).append(entry)
        return [by_block[block] for block in sorted(by_block)]

    def getinfo(self, name: StrPath) -> Entry:
        """The entry of this name. Raises `KeyError` if there is none."""
        reader = self._open_reader()
        if self._searches >= SEARCHES_BEFORE_TABLE and not self._table:
            self.infolist()
        if entry := self._table.get(os.fspath(name)):
            return entry

        entry = reader.entry(name)
        self._searches += 1
        return entry

    def open(self, name: StrPath | Entry) -> io.BufferedReader:
        """A binary file object that can seek. It decodes only the blocks that are read, and outlives `close`."""
        return io.BufferedReader(self._raw_content(name), BUFFER_SIZE)

    def read(self, name: StrPath | Entry) -> bytes:
        """The whole content of a file."""
        return self._raw_content(name).readall()

    def _raw_content(self, name: StrPath | Entry) -> RawContent:
        entry = name if isinstance(name, Entry) else self.getinfo(name)
        if not entry.is_file():
            number = errno.EISDIR if entry.is_dir() else errno.EINVAL
            raise OSError(number, f"a {entry.kind} entry has no content", entry.filename)
        return RawContent(self._open_reader().content(entry), entry)

    def extractall(
        self, path: StrPath = ".", members: Iterable[StrPath | Entry] | None = None, *, overwrite: bool = False
    ) -> Report:
        """Extracts into the folder `path`, and never outside it.

        A member is an entry, a folder with all below it, or a glob. Files that exist are kept unless
        `overwrite` is set, and that raises `IncompleteError` once the others are written.
        """
        reader = self._open_reader()
        if members is None:
            return checked(reader.extract(path, [], overwrite))

        picked: list[StrPath | Entry] = as_list(members)
        names = [member.filename if isinstance(member, Entry) else member for member in picked]
        if not names:
            # To the library, no names mean all.
            return Report(entries=0, bytes=0, archive_bytes=0, severity="info", notices=[])
        return checked(reader.extract(path, names, overwrite))

    def verify(self, against: StrPath | None = None) -> Report:
        """Decodes and checks everything, and compares it with the files in the folder `against`."""
        return checked(self._open_reader().verify(against))

    def close(self) -> None:
        self._reader = None
        self._table = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
