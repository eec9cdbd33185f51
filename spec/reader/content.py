"""From extents to a file's bytes (catalog.md, "Extents")."""

import os
from functools import cache, lru_cache
from typing import BinaryIO
from zlib import crc32

from catalog import Block, Entry, Span
from container import Archive
from errors import must
from streams import read_stream


@lru_cache(maxsize=16)
def decode_block(archive: Archive, block: Block) -> bytes:
    payload = archive.payload(block.offset, "B")
    stream = read_stream(payload)
    found = Block(block.offset, len(payload), stream.size, stream.main_codec(), stream.outermost_filter())
    must(found == block, f"the block at {block.offset} is not as its catalog says")
    return stream.decode()


@cache
def flips(doublings: int) -> list[int]:
    """For each bit of a CRC's register, the bits that it turns into over 2^doublings zero bytes."""
    if doublings == 0:
        return [crc32(b"\0", 1 << bit) ^ crc32(b"\0", 0) for bit in range(32)]
    return [advance(register, doublings - 1) for register in flips(doublings - 1)]


def advance(register: int, doublings: int) -> int:
    result = 0
    for bit, flip in enumerate(flips(doublings)):
        if register >> bit & 1:
            result ^= flip
    return result


def crc_after_hole(crc: int, length: int) -> int:
    """Equals crc32(bytes(length), crc), which would take years for the longest holes."""
    register = crc ^ 0xFFFFFFFF
    for doublings in range(length.bit_length()):
        if length >> doublings & 1:
            register = advance(register, doublings)
    return register ^ 0xFFFFFFFF


def write_content(archive: Archive, entry: Entry, file: BinaryIO) -> None:
    """Writes an entry that has only spans and holes."""
    crc = 0
    for extent in entry.extents:
        if isinstance(extent, Span):
            data = decode_block(archive, extent.block)[extent.start : extent.start + extent.length]
            file.write(data)
            crc = crc32(data, crc)
        else:
            file.seek(extent.length, os.SEEK_CUR)
            crc = crc_after_hole(crc, extent.length)
    file.truncate()  # which makes a hole at the end count
    must(crc == entry.crc, "the content fails its CRC")
