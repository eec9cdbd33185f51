"""Writing an archive."""

import ctypes
import io
import os
import time
import warnings
from collections.abc import Iterable
from typing import Literal, Self

from . import _native
from ._reports import ArchiveWarning, Report, checked
from ._types import Level, Readable, StrPath, Writable, as_list, from_root, password_bytes

NANOS_PER_SECOND = 1_000_000_000


class Writer:
    """Writes one archive, which gets its name only when it is closed. An exception in `with` discards it.

    `file` is a path, a URL, or a binary file object, which need not seek and stays the caller's to close.
    Mode "x" makes a new archive, "w" may replace one, and "a" adds a snapshot, which may be the first.
    `recovery` is a percentage of parity, and `memory` is in bytes.
    """

    _writer: _native.Writer | None = None

    def __init__(
        self,
        file: StrPath | Writable,
        mode: Literal["x", "w", "a"] = "x",
        *,
        level: Level = "normal",
        password: str | bytes | None = None,
        recovery: int | None = None,
        threads: int | None = None,
        memory: int | None = None,
    ) -> None:
        self._writer = _native.Writer(
            file, mode, level=level, password=password_bytes(password), recovery=recovery, threads=threads, memory=memory
        )
        self._process = os.getpid()
        self._outcome = "the archive was written all the same"
        if mode == "w":
            self._outcome += ", in place of any older one"
        self.report: Report | None = None

    def _let_go_after_fork(self) -> None:
        if self._writer is not None and self._process != os.getpid():
            # Dropping it would remove the parent's unfinished file, and wait for threads that only the parent has.
            ctypes.pythonapi.Py_IncRef(ctypes.py_object(self._writer))
            self._writer = None

    def _open_writer(self) -> _native.Writer:
        self._let_go_after_fork()
        if self._writer is None:
            raise ValueError("the archive is closed")
        return self._writer

    def write(self, paths: StrPath | Iterable[StrPath], *, base: StrPath = "", exclude: Iterable[str] = ()) -> None:
        """Adds files, and folders with all below them, under their own names.

        They have been read when it returns. What cannot be read makes `close` raise. Relative paths start
        from `base`. `exclude` has globs.
        """
        roots: list[StrPath] = as_list(paths)
        self._open_writer().add_paths(roots, base=from_root(base), exclude=as_list(exclude), recursive=True)

    def writestr(
        self,
        name: StrPath,
        data: str | bytes | bytearray | memoryview | Readable,
        *,
        mode: int = 0o644,
        mtime: float | None = None,
    ) -> None:
        """Adds a file with `data`: bytes, text as UTF-8, or all that is left in a binary file object."""
        if os.fspath(name).endswith("/"):
            raise ValueError(f"{name!r} names a folder, and writestr adds only files")
        if isinstance(data, str):
            data = data.encode()
        if isinstance(data, bytes | bytearray | memoryview):
            data = io.BytesIO(data)

        total_nanos = time.time_ns() if mtime is None else round(mtime * NANOS_PER_SECOND)
        seconds, nanos = divmod(total_nanos, NANOS_PER_SECOND)
        self._open_writer().add_file(name, data, mode=mode, seconds=seconds, nanos=nanos)

    def close(self) -> None:
        """Finishes the archive and sets `report`. If entries were left out, it then raises `IncompleteError`."""
        self._finish()

    def _finish(self) -> None:
        self._let_go_after_fork()
        writer = self._writer
        self._writer = None
        if writer is not None:
            self.report = writer.finish()
            checked(self.report, stacklevel=4, outcome=self._outcome)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, exception_type: object, *details: object) -> None:
        self._let_go_after_fork()
        if exception_type is None:
            self._finish()
        elif self._writer is not None:
            self._writer.discard()
            self._writer = None

    def __del__(self) -> None:
        self._let_go_after_fork()
        if self._writer is not None:
            warnings.warn("a kraftpack.Writer was never closed, so what it wrote is discarded", ArchiveWarning, stacklevel=2)


def merge(
    file: StrPath | Writable,
    inputs: Iterable[StrPath],
    *,
    password: str | bytes | None = None,
    recovery: int | None = None,
    overwrite: bool = False,
) -> Report:
    """Joins the newest snapshots of `inputs` into one archive, without packing them again.

    `password` opens the inputs and encrypts the result. By default it gets the most parity that an input has.
    Of a name that several have, folders aside, the first is kept, and `IncompleteError` names the others.
    Such a result replaces no file: that raises `ValueError`.
    """
    paths: list[StrPath] = as_list(inputs)
    if not paths:
        raise ValueError("there are no archives to merge")
    key = password_bytes(password)
    if recovery is None:
        readers = (_native.Reader(path, password=key, snapshot=None, threads=None, memory=None) for path in paths)
        recovery = max(reader.recovery() for reader in readers) or None

    mode: Literal["x", "w"] = "w" if overwrite else "x"
    writer = _native.Writer(file, mode, level="normal", password=key, recovery=recovery, threads=None, memory=None)
    return checked(writer.merge(iter(paths)))
