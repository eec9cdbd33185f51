"""The kinds of argument that several functions take."""

import os
from collections.abc import Iterable
from typing import Literal, Protocol, TypeAlias, TypeVar

StrPath: TypeAlias = str | os.PathLike[str]
Level: TypeAlias = Literal["fast", "normal", "best"]
T = TypeVar("T")


class Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...


class Seekable(Readable, Protocol):
    def seek(self, offset: int, whence: int, /) -> object: ...
    def tell(self) -> int: ...


class Writable(Protocol):
    def write(self, data: bytes, /) -> int | None: ...


def password_bytes(password: str | bytes | None) -> bytes | None:
    if isinstance(password, str):
        return password.encode(errors="surrogateescape")
    return password


def from_root(path: StrPath) -> str:
    """For use later, or by a process with another current folder. `abspath` would misread a `..` after a link."""
    return os.fspath(path) if os.path.isabs(path) else os.path.join(os.getcwd(), path)


def as_list(values: T | Iterable[T]) -> list[T]:
    """Takes a lone name for a list of one, where Python would take it for its letters."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        return [values]
    return list(values)
