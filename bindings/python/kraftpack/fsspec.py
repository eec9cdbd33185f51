"""An archive as a read-only fsspec file system, under the protocol `kpk`.

    pandas.read_csv("kpk://tables/t.csv::s3://bucket/a.kpk")
"""

import errno
import io
import os
import threading
import warnings
from typing import Any

import fsspec
from fsspec.implementations.local import LocalFileSystem
from fsspec.utils import tokenize

from ._archive import BUFFER_SIZE, Archive
from ._content import RawContent
from ._native import Entry
from ._reports import ArchiveWarning, Error
from ._types import Seekable, StrPath

__all__ = ["KraftpackFileSystem"]

# What the file system below reads ahead. Its own choice may be 50 MB, for a record's head of 26 bytes.
READ_AHEAD = 64 << 10

Info = dict[str, Any]


class KraftpackFileSystem(fsspec.AbstractFileSystem):  # type: ignore[misc]
    """The entries of the archive `fo`: a path or URL that fsspec can open, or a binary file object.

    `target_protocol` and `target_options` are for the file system that holds it. Without `password`,
    an encrypted archive takes KPK_PASSWORD. A pickle lacks the password, unless `pickle_password` is set.
    """

    protocol = "kpk"
    # A cached instance would go on showing an archive that has been replaced, and keep its key.
    cachable = False

    def __init__(
        self,
        fo: StrPath | Seekable,
        *,
        target_protocol: str | None = None,
        target_options: dict[str, Any] | None = None,
        password: str | bytes | None = None,
        pickle_password: bool = False,
        snapshot: int | str | None = None,
        threads: int | None = None,
        memory: int | None = None,
    ) -> None:
        super().__init__()
        self._fo = fo
        if isinstance(fo, str | os.PathLike) and not target_protocol and "://" not in str(fo) and "::" not in str(fo):
            self._fo = LocalFileSystem._strip_protocol(fo)
        # That of the snapshot which it showed when it was first opened, here or before it was pickled.
        self._commit: int | None = None
        self._target_protocol = target_protocol
        self._target_options = target_options or {}
        self._password = password
        self._pickle_password = pickle_password
        self._snapshot = snapshot
        self._threads = threads
        self._memory = memory

        self._lock = threading.RLock()
        self._archive: Archive | None = None
        self._opened_by = os.getpid()
        self._folders: dict[str, dict[str, Info]] | None = None

    @property
    def storage_options(self) -> dict[str, Any]:
        """The arguments from which fsspec makes its pickles and its JSON."""
        return self._storage_options

    @storage_options.setter
    def storage_options(self, options: dict[str, Any]) -> None:
        self._storage_options = dict(options)
        if not self._pickle_password:
            self._storage_options.pop("password", None)

    def __reduce__(self) -> tuple[Any, ...]:
        return (*super().__reduce__(), {"_fo": self._fo, "_commit": self._commit})

    @property
    def _fs_token(self) -> str:
        """Dask shows this in the names of tasks, so it must not confirm a guess at the password."""
        return str(tokenize(self.protocol, self._fo, self._target_protocol, self._target_options, self._snapshot))

    @classmethod
    def _strip_protocol(cls, path: Any) -> Any:
        if isinstance(path, list):
            return [cls._strip_protocol(one) for one in path]
        return super()._strip_protocol(path).lstrip("/")

    def _opened(self) -> Archive:
        with self._lock:
            # After a fork, the connection or the file position would be shared with the parent.
            if self._archive is None or self._opened_by != os.getpid():
                password = self._password or os.environ.get("KPK_PASSWORD") or None
                archive = Archive(
                    self._source(), password=password, snapshot=self._snapshot, threads=self._threads, memory=self._memory
                )
                commit = archive._commit()
                if self._commit not in (None, commit):
                    raise Error("the archive has changed since this file system was opened; name a snapshot by its number")
                self._commit = commit
                self._archive = archive
                self._opened_by = os.getpid()
            return self._archive

    def _source(self) -> StrPath | Seekable:
        if not isinstance(self._fo, str | os.PathLike):
            return self._fo
        path = os.fspath(self._fo)
        if self._target_protocol:
            below = fsspec.filesystem(self._target_protocol, **self._target_options)
        else:
            below, path = fsspec.url_to_fs(path, **self._target_options)

        if isinstance(below, LocalFileSystem):
            return str(below._strip_protocol(path))
        file: Seekable = below.open(path, "rb", block_size=READ_AHEAD)
        return file

    def _listings(self) -> dict[str, dict[str, Info]]:
        """What each folder holds, by name. A folder need not have an entry of its own."""
        with self._lock:
            if self._folders is None:
                folders: dict[str, dict[str, Info]] = {"": {}}
                for entry in self._opened().infolist():
                    _enter(folders, entry)
                self._folders = folders
            return self._folders

    def info(self, path: str, **kwargs: Any) -> Info:
        name = self._strip_protocol(path)
        if not name:
            return _implied_folder(name)
        if self._folders is None:
            try:
                return _describe(self._opened().getinfo(name))
            except KeyError:
                pass

        info = self._listings().get(_parent(name), {}).get(name)
        if info is None:
            raise _not_found(name)
        return dict(info)

    def ls(self, path: str, detail: bool = True, **kwargs: Any) -> list[Info] | list[str]:
        listing = self._listings().get(self._strip_protocol(path))
        infos = [self.info(path)] if listing is None else [dict(listing[name]) for name in sorted(listing)]
        return infos if detail else [info["name"] for info in infos]

    # For these four, fsspec would take a damaged or unreachable archive for one without the entry.

    def exists(self, path: str, **kwargs: Any) -> bool:
        return self._type_of(path) is not None

    def isfile(self, path: str) -> bool:
        return self._type_of(path) == "file"

    def isdir(self, path: str) -> bool:
        return self._type_of(path) == "directory"

    def walk(self, *args: Any, **kwargs: Any) -> Any:
        self._listings()
        return super().walk(*args, **kwargs)

    def _type_of(self, path: str) -> str | None:
        self._opened()
        try:
            return str(self.info(path)["type"])
        except FileNotFoundError:
            return None

    def expand_path(self, path: Any, recursive: bool = False, maxdepth: int | None = None, **kwargs: Any) -> list[str]:
        """A name that an entry has is no glob."""
        expanded: set[str] = set()
        for one in [path] if isinstance(path, str | os.PathLike) else path:
            is_literal = kwargs.get("assume_literal") or self.exists(os.fspath(one))
            expanded.update(super().expand_path([one], recursive, maxdepth, **{**kwargs, "assume_literal": is_literal}))
        return sorted(expanded)

    def cat_file(self, path: str, start: int | None = None, end: int | None = None, **kwargs: Any) -> bytes:
        """The bytes that a slice of the content would have."""
        with self._open(path) as file:
            start, end, _ = slice(start, end).indices(file.size)
            file.seek(start)
            return file.read() if end == file.size else file.read(max(end - start, 0))

    def get_file(self, rpath: str, lpath: Any = None, *args: Any, **kwargs: Any) -> None:
        if self._type_of(rpath) in ("link", "other"):
            warnings.warn(f"{rpath!r} is no file, and is not copied; Archive.extractall does", ArchiveWarning, stacklevel=2)
            return

        is_new = isinstance(lpath, str | os.PathLike) and not os.path.lexists(lpath)
        try:
            super().get_file(rpath, lpath, *args, **kwargs)
        except BaseException:
            if is_new and os.path.isfile(lpath):
                os.remove(lpath)
            raise

    def groups(self) -> list[list[str]]:
        """The names of the files, grouped by block as `Archive.groups` does: one group for each task."""
        return [[entry.filename for entry in group] for group in self._opened().groups()]

    def _open(self, path: str, mode: str = "rb", **kwargs: Any) -> "_File":
        if mode != "rb":
            raise OSError(errno.EROFS, "use kraftpack.Writer to write an archive", path)
        try:
            return _File(self._opened()._raw_content(path))
        except KeyError as error:
            raise _not_found(path) from error


class _File(io.BufferedReader):
    """fsspec asks a file for its size."""

    def __init__(self, content: RawContent) -> None:
        super().__init__(content, BUFFER_SIZE)
        self.size = content.size


def _not_found(name: str) -> FileNotFoundError:
    return FileNotFoundError(errno.ENOENT, "the archive has no such entry", name)


def _parent(name: str) -> str:
    return name.rpartition("/")[0]


def _implied_folder(name: str) -> Info:
    return {"name": name, "size": 0, "type": "directory"}


def _describe(entry: Entry) -> Info:
    kind = {"file": "file", "hardlink": "file", "directory": "directory", "symlink": "link"}.get(entry.kind, "other")
    info = {"name": entry.filename, "size": entry.file_size, "type": kind, "mode": entry.mode, "mtime": entry.mtime}
    if entry.is_file():
        # fsspec's caches tell versions of a file apart by all of its info.
        info["crc32"] = entry.CRC
    if kind == "link":
        info["destination"] = entry.target
    return info


def _enter(folders: dict[str, dict[str, Info]], entry: Entry) -> None:
    """Puts `entry` in its folder's listing, and that folder in those above it."""
    if entry.is_dir():
        folders.setdefault(entry.filename, {})

    info = _describe(entry)
    while (parent := _parent(info["name"])) not in folders:
        folders[parent] = {info["name"]: info}
        info = _implied_folder(parent)
    folders[parent][info["name"]] = info
