"""Creating, verifying and extracting on the workers of a Dask cluster.

The calling process and every worker must see the same files under the same paths, as the same user.
The workers take shares of the files, each on one thread. Whatever may happen only once, such as giving
the archive its name, is left to the calling process. So any task can be lost and run again.
"""

import contextlib
import os
import re
import shutil
import stat
import tempfile
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

from distributed import Client

from . import _native
from ._plan import Walk
from ._reports import ArchiveWarning, DamagedError, Report, checked, combined
from ._types import Level, StrPath, as_list, from_root, password_bytes

__all__ = ["create", "extract", "verify"]

# So many tasks for each thread are handed out ahead of the oldest. That bounds the parts that wait.
TASKS_AHEAD = 4
# An archive is read in at most so many shares for each thread. Each opens it, and derives its key.
SHARES_PER_THREAD = 16
REMOVAL_TRIES = 3
TEMPORARY_NAME = re.compile(r"\.kpk-\d+-\d+\.tmp")

Share = tuple[int, int, int]
Task = TypeVar("Task")
Result = TypeVar("Result")


def create(
    client: Client,
    archive: StrPath,
    paths: StrPath | Iterable[StrPath],
    *,
    base: StrPath = "",
    level: Level = "normal",
    password: str | bytes | None = None,
    recovery: int | None = None,
    overwrite: bool = False,
    share_size: int | None = None,
    scratch: StrPath | None = None,
) -> Report:
    """Archives `paths` and all below them. Relative ones start from `base`.

    Workers pack shares of about `share_size` bytes into parts, which are merged as they come. Those wait in a
    new folder within `scratch`: by default beside the archive, and a must if that is a URL.
    With `overwrite`, an archive is replaced only by one that lacks nothing.
    """
    location = _absolute(archive)
    if share_size is not None and share_size < 1:
        raise ValueError("share_size must be positive")
    if scratch is None and _is_url(location):
        raise ValueError("an archive at a URL needs scratch, a folder that all workers share")
    scratch = os.path.dirname(location) if scratch is None else from_root(scratch)

    base = from_root(base)
    roots: list[StrPath] = as_list(paths)
    if not roots:
        raise ValueError("there are no paths to archive")
    walk = Walk(base, [os.fspath(root) for root in roots], location)
    reports = [Report(0, 0, 0, "incomplete" if walk.notices else "info", walk.notices)]

    # In one string, the names are not searched one by one for further tasks.
    shares = ("\0".join(share) for share in walk.shares(_threads(client), share_size))
    may_replace = overwrite and (_is_url(location) or os.path.exists(location))
    key = password_bytes(password)
    mode: Literal["x", "w"] = "w" if overwrite else "x"

    with _scratch_folder(scratch) as folder:
        writer = _native.Writer(location, mode, level=level, password=key, recovery=recovery, threads=None, memory=None)
        with contextlib.closing(_map(client, _Packer(base, folder, level, key).pack, shares)) as parts:
            merged = writer.merge(_consumed(parts, reports, must_be_whole=may_replace))
    return checked(combined([*reports, merged], totals=merged))


def verify(
    client: Client, archive: StrPath, *, password: str | bytes | None = None, snapshot: int | str | None = None
) -> Report:
    """Decodes and checks the whole archive. The workers do the files of one snapshot, and the caller the rest."""
    source = _Source(_absolute(archive), password_bytes(password), snapshot)
    reader = source.open(threads=None)
    reports = list(_map(client, source.verify, _shares(client, reader)))
    return checked(combined([*reports, reader.verify_share(None)]))


def extract(
    client: Client,
    archive: StrPath,
    path: StrPath,
    *,
    password: str | bytes | None = None,
    snapshot: int | str | None = None,
) -> Report:
    """Extracts everything into the folder `path`, which must be new or empty.

    The folders within it get their modes last, so it is private until then, and stays so after an error.
    """
    source = _Source(_absolute(archive), password_bytes(password), snapshot)
    reader = source.open(threads=None)
    shares = _shares(client, reader)

    destination = from_root(path)
    os.makedirs(destination, exist_ok=True)
    if os.listdir(destination):
        raise FileExistsError(f"{destination!r} is not empty, and a task that runs again overwrites what it finds")
    mode = stat.S_IMODE(os.stat(destination).st_mode)
    os.chmod(destination, mode & ~(stat.S_IRWXG | stat.S_IRWXO))

    reports = list(_map(client, _Extractor(source, destination).extract, shares))
    _remove_leftovers(destination, reader)
    reports.append(reader.extract_share(None, destination))
    os.chmod(destination, mode)
    return checked(combined(reports))


@dataclass(frozen=True)
class _Part:
    path: str
    report: Report


@dataclass(frozen=True)
class _Packer:
    base: str
    folder: str
    level: Level
    # Dask logs a task that fails.
    password: bytes | None = field(repr=False)

    def pack(self, share: str) -> _Part:
        # Each try has a name of its own: a worker that was given up for dead may still be writing.
        path = os.path.join(self.folder, f"{uuid.uuid4().hex}.kpk")
        writer = _native.Writer(path, "x", level=self.level, password=self.password, recovery=None, threads=1, memory=None)
        writer.add_paths(share.split("\0"), base=self.base, exclude=[], recursive=False)
        return _Part(path, writer.finish())


@dataclass(frozen=True)
class _Source:
    # A URL may hold secrets too.
    location: str = field(repr=False)
    password: bytes | None = field(repr=False)
    snapshot: int | str | None

    def open(self, threads: int | None) -> _native.Reader:
        return _native.Reader(self.location, password=self.password, snapshot=self.snapshot, threads=threads, memory=None)

    def verify(self, share: Share) -> Report:
        return self.open(threads=1).verify_share(share)


@dataclass(frozen=True)
class _Extractor:
    source: _Source
    destination: str

    def extract(self, share: Share) -> Report:
        # A worker that lacks the shared file system would make a folder of its own, and report success.
        os.stat(self.destination)
        return self.source.open(threads=1).extract_share(share, self.destination)


def _is_url(location: str) -> bool:
    return re.match(r"[A-Za-z][A-Za-z0-9+.-]*://", location) is not None


def _absolute(archive: StrPath) -> str:
    location = os.fspath(archive)
    return location if _is_url(location) else from_root(location)


def _threads(client: Client) -> int:
    """A cluster that grows on demand may have none yet."""
    untyped: Any = client
    return max(int(sum(untyped.nthreads().values())), 1)


def _shares(client: Client, reader: _native.Reader) -> list[Share]:
    return reader.shares(SHARES_PER_THREAD * _threads(client))


def _map(client: Client, function: Callable[[Task], Result], tasks: Iterable[Task]) -> Generator[Result, None, None]:
    """Yields the results in the order of `tasks`. Closing it cancels those that wait."""
    untyped: Any = client
    running: deque[Any] = deque()
    try:
        for number, task in enumerate(tasks):
            running.append(untyped.submit(function, task, pure=False, priority=-number))
            while len(running) > TASKS_AHEAD * _threads(client):
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        if running:
            untyped.cancel(list(running))


def _consumed(parts: Iterable[_Part], reports: list[Report], must_be_whole: bool) -> Iterator[str]:
    """Yields the path of each part, and removes it once it has been merged. An exception here ends the merge."""
    for part in parts:
        reports.append(part.report)
        yield part.path
        os.remove(part.path)

    if must_be_whole and any(report.severity != "info" for report in reports):
        checked(combined(reports), outcome="nothing was written, for it would replace an archive")


@contextlib.contextmanager
def _scratch_folder(parent: str) -> Iterator[str]:
    folder = tempfile.mkdtemp(prefix=".kpk-parts-", dir=parent)
    try:
        yield folder
    finally:
        # A task that still runs may put its part there meanwhile.
        for _ in range(REMOVAL_TRIES):
            shutil.rmtree(folder, ignore_errors=True)
        if os.path.exists(folder):
            warnings.warn(f"{folder!r}: this folder of parts could not be removed", ArchiveWarning, stacklevel=4)


def _remove_leftovers(destination: str, reader: _native.Reader) -> None:
    """Removes the unfinished files of workers that died."""
    for folder, folders, files in os.walk(destination):
        for name in filter(TEMPORARY_NAME.fullmatch, folders + files):
            path = os.path.join(folder, name)
            if not _may_be_entry(reader, os.path.relpath(path, destination)) and not _is_folder(path):
                os.remove(path)


def _is_folder(path: str) -> bool:
    return stat.S_ISDIR(os.lstat(path).st_mode)


def _may_be_entry(reader: _native.Reader, name: str) -> bool:
    try:
        reader.entry(name)
    except KeyError:
        return False
    except DamagedError:
        pass
    return True
