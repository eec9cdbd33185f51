"""Dividing the files under some paths into shares of about equal work.

A share is a run of names in the order of the walk, so that neighbours, which compress well together, stay
together. It names every file and folder itself, and a folder is in just one share.
"""

import math
import os
import stat
from collections.abc import Iterator
from dataclasses import dataclass

from ._reports import Notice

# An entry takes about as long to pack as this many bytes of content.
ENTRY_WEIGHT = 1 << 10
# Smaller shares compress worse, and larger ones lose more work when a worker dies.
MIN_SHARE = 32 << 20
MAX_SHARE = 1 << 30

Inode = tuple[int, int]


@dataclass(slots=True)
class Found:
    """The names of one file or folder."""

    paths: list[str]
    weight: int


class Walk:
    """Finds what lies under `roots`, without following links. Relative paths start from `base`."""

    def __init__(self, base: str, roots: list[str], archive: str) -> None:
        self.notices: list[Notice] = []
        self._base = os.path.join(base, "")
        self._archive = _inode(os.stat(archive)) if os.path.exists(archive) else None
        # One may lie below another. It is done once a walk has come to that very file under that name.
        self._waiting_roots: dict[tuple[str, Inode], str] = {}
        self._found: list[Found | None] = []
        self._places_of_linked: dict[Inode, int] = {}

        for root in roots:
            state = os.lstat(os.path.join(base, root) if root else root)
            self._waiting_roots[os.path.normpath(root), _inode(state)] = root
        self._root_inodes = {inode for _, inode in self._waiting_roots}
        for key in sorted(self._waiting_roots, key=lambda key: _outermost_first(key[0])):
            if key in self._waiting_roots:
                self._walk(self._waiting_roots[key])

    def _walk(self, root: str) -> None:
        # `os.path.join` would cost more than the system calls.
        base = "" if os.path.isabs(root) else self._base
        stack = [root]
        while stack:
            path = stack.pop()
            on_disk = base + path
            try:
                state = os.lstat(on_disk)
                if _inode(state) in self._root_inodes:
                    self._waiting_roots.pop((os.path.normpath(path), _inode(state)), None)
                self._add(path, state)
                if stat.S_ISDIR(state.st_mode):
                    names = sorted(os.listdir(on_disk), key=os.fsencode, reverse=True)
                    folder = os.path.join(path, "")
                    stack += [folder + name for name in names]
            except OSError as error:
                self.notices.append(Notice("incomplete", path, f"left out, or what it holds is: {error.strerror}"))

    def _add(self, path: str, state: os.stat_result) -> None:
        if _inode(state) == self._archive:
            raise ValueError(f"{path!r} is to be stored, and also to be replaced by the archive")
        if not stat.S_ISREG(state.st_mode):
            self._found.append(Found([path], ENTRY_WEIGHT))
            return

        found = Found([path], ENTRY_WEIGHT + state.st_size)
        if state.st_nlink > 1:
            # Hard links must meet in one share. In that of the last, all their folders come before them.
            place = self._places_of_linked.get(_inode(state))
            if place is not None and (earlier := self._found[place]):
                self._found[place] = None
                earlier.paths.append(path)
                found = earlier
            self._places_of_linked[_inode(state)] = len(self._found)
        self._found.append(found)

    def shares(self, threads: int, share_size: int | None) -> Iterator[list[str]]:
        """By default there are as many as keep all `threads` equally busy."""
        total = sum(found.weight for found in self._found if found)
        if share_size is None:
            rounds = math.ceil(total / (threads * MAX_SHARE))
            count = min(rounds * threads, total // MIN_SHARE)
        else:
            count = math.ceil(total / share_size)
        each = total / max(count, 1)

        share: list[str] = []
        number = 0
        done = 0
        for found in filter(None, self._found):
            # A file goes where its middle falls.
            own_number = int((done + found.weight / 2) / each)
            if own_number != number and share:
                yield share
                share = []
            number = own_number
            share.extend(found.paths)
            done += found.weight
        if share:
            yield share


def _outermost_first(path: str) -> list[bytes]:
    return [] if path == "." else os.fsencode(path).split(b"/")


def _inode(state: os.stat_result) -> Inode:
    return state.st_dev, state.st_ino
