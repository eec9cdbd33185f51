"""Streams: trees of filters with codecs for leaves (container.md, "Streams")."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import classic
import filters
from bwt import bwt
from cm import cm
from errors import at_most, must, newer
from fields import MIB, Fields
from floats import floats
from lz16 import lz16
from mix import mix
from picture import picture
from segments import bwt16, ranks
from sound import sound

CODECS: dict[int, Callable[[bytes, int], bytes]] = {
    0: classic.store,
    1: classic.zstd,
    2: classic.huffman,
    3: classic.pack,
    4: classic.rle,
    5: classic.lzss,
    6: classic.lz78,
    7: classic.lzw,
    8: classic.arith,
    9: bwt,
    10: mix,
    11: cm,
    12: ranks,
    13: bwt16,
    14: lz16,
    15: sound,
    16: floats,
    17: picture,
}
FILTERS: dict[int, Callable[[Fields, list[Fields], int], bytes]] = {
    64: filters.split,
    65: filters.repeats,
    66: filters.x86,
    67: filters.arm64,
    68: filters.records,
    69: filters.columns,
    70: filters.regions,
    71: filters.mp3,
    72: filters.text,
    73: filters.sequences,
}


@dataclass
class Stream:
    id: int
    size: int
    body: bytes  # for a filter, its parameters
    parts: list["Stream"]

    def walk(self) -> Iterator["Stream"]:
        """This stream and all within it, in the order stored."""
        yield self
        for part in self.parts:
            yield from part.walk()

    def main_codec(self) -> int:
        coded = [stream for stream in self.walk() if stream.id in CODECS]
        return max(coded, key=lambda stream: stream.size).id if coded else 0

    def outermost_filter(self) -> int:
        return self.id if self.id in FILTERS else 0

    def decode(self) -> bytes:
        if self.id in FILTERS:
            parameters, parts = Fields(self.body), [Fields(part.decode()) for part in self.parts]
            out = FILTERS[self.id](parameters, parts, self.size)
            must(all(fields.left() == 0 for fields in (parameters, *parts)), "a filter's parameters or parts are not used up")
        elif self.size == 0:
            out = self.body  # which must be empty
        else:
            out = CODECS[self.id](self.body, self.size)
        must(len(out) == self.size, f"a stream makes {len(out)} bytes, not {self.size}")
        return out


def read_stream(data: bytes, depth: int = 0) -> Stream:
    """Reads a stream that lies within `depth` filters, without decoding it."""
    fields = Fields(data)
    stream_id = fields.u8()
    if stream_id not in CODECS and stream_id not in FILTERS:
        raise newer(f"{'codec' if stream_id < 64 else 'filter'} {stream_id}")
    size = at_most(fields.varint(), 256 * MIB, "a stream's size")
    if stream_id in CODECS:
        return Stream(stream_id, size, fields.rest(), [])

    must(depth < 4, "filters nest more than 4 deep")
    stream = Stream(stream_id, size, fields.sized(), [])
    while fields.left():
        stream.parts.append(read_stream(fields.sized(), depth + 1))
        must(sum(1 for _ in stream.walk()) <= 1024, "a record holds more than 1,024 streams")
    must(sum(part.size for part in stream.parts) <= 2 * size + 1024, "a filter's parts are too large")
    return stream
