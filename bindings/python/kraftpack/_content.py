"""The content of an entry, as a raw file."""

import io
import operator
from typing import TYPE_CHECKING

from . import _native

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer


class RawContent(io.RawIOBase):
    mode = "rb"

    def __init__(self, content: _native.Content, entry: _native.Entry) -> None:
        self.name = entry.filename
        self._content: _native.Content | None = content
        self.size = entry.file_size
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def _open_content(self) -> _native.Content:
        if self._content is None:
            raise ValueError("I/O operation on closed file")
        return self._content

    def _take(self, count: int) -> bytes:
        data = self._open_content().read_at(self._position, count)
        self._position += len(data)
        return data

    def readall(self) -> bytes:
        return self._take(self.size)

    def readinto(self, buffer: "WriteableBuffer") -> int:
        view = memoryview(buffer).cast("B")
        data = self._take(len(view))
        view[: len(data)] = data
        return len(data)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._open_content()
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self.size}
        if whence not in origins:
            raise ValueError(f"whence is {whence}, and must be 0, 1 or 2")

        position = origins[whence] + operator.index(offset)
        if position < 0:
            raise OSError(f"cannot seek to {position}, before the start of {self.name!r}")
        self._position = position
        return position

    def close(self) -> None:
        self._content = None
        super().close()
