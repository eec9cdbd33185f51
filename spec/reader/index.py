"""The index of chunks (index.md). Python has no BLAKE3, so digests are not checked."""

from typing import NamedTuple

from catalog import read_block
from errors import must
from fields import Fields

DIGEST = 24
MOST_CHUNKS = 1 << 20


class Chunk(NamedTuple):
    block: int  # its record's offset
    start: int
    length: int
    digest: bytes


def read_index(payload: bytes, offset: int) -> list[Chunk]:
    """The chunks in the record at `offset`."""
    fields = Fields(payload)
    block = read_block(fields, 0, offset)

    chunks = []
    end = 0
    for _ in range(fields.ranged(0, MOST_CHUNKS, "the number of chunks")):
        length, has_gap = divmod(fields.varint(), 2)
        start = end + (fields.varint() if has_gap else 0)
        end = start + length
        must(length > 0 and end <= block.size, "a chunk is empty, or lies outside its block")
        chunks.append(Chunk(block.offset, start, length, fields.take(DIGEST)))
    fields.end()
    return chunks
