"""Catalogs: entries, their metadata and their extents (catalog.md)."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from container import HEAD
from errors import at_most, must, newer
from fields import MIB, Fields, wrap
from streams import read_stream

HAS_ATTRIBUTES = 0x10
HAS_TWIN = 0x20
MOST_EXTENTS = 4_194_304
MOST_MEMORY = 2048  # in MiB


class Kind(IntEnum):
    FILE = 0
    FOLDER = 1
    SYMBOLIC_LINK = 2
    HARD_LINK = 3
    NAMED_PIPE = 4
    CHARACTER_DEVICE = 5
    BLOCK_DEVICE = 6


class Block(NamedTuple):
    offset: int
    length: int
    size: int
    codec: int
    filter: int


class Owner(NamedTuple):
    uid: int
    gid: int
    user: bytes
    group: bytes


class Hole(NamedTuple):
    length: int


class Span(NamedTuple):
    block: Block
    start: int
    length: int


class Rebuilt(NamedTuple):
    length: int
    recipe: list[Span]


Extent = Hole | Span | Rebuilt


@dataclass
class Entry:
    kind: Kind
    has_attributes: bool
    has_twin: bool
    name: bytes = b""
    owner: Owner | None = None
    mode: int = 0
    seconds: int = 0
    nanoseconds: int = 0
    target: bytes = b""
    device: tuple[int, int] = (0, 0)
    attributes: list[tuple[bytes, bytes]] = field(default_factory=list)
    twin: "Entry | None" = None
    extents: list[Extent] = field(default_factory=list)
    crc: int = 0

    def has_content(self) -> bool:
        return self.kind in (Kind.FILE, Kind.HARD_LINK)

    def size(self) -> int:
        return sum(extent.length for extent in self.extents)


def read_catalog(payload: bytes, offset: int) -> list[Entry]:
    """Returns the entries of the catalog whose record stands at that offset."""
    stream = read_stream(payload)
    at_most(stream.size, 96 * MIB, "a catalog's size")
    fields = Fields(stream.decode())
    count = at_most(fields.varint(), 65536, "the number of entries")
    blocks = read_blocks(fields, offset)
    entries = [read_kind(fields) for _ in range(count)]
    read_names(fields, entries)
    read_owners(fields, entries)
    read_modes_and_times(fields, entries)
    read_targets(fields, entries)
    read_attributes(fields, entries)
    read_twins(fields, entries)
    read_content(fields, entries, blocks)
    fields.end()
    return entries


def short(name: bytes) -> bytes:
    at_most(len(name), 65535, "the length of a name")
    return name


def read_id(fields: Fields) -> int:
    return fields.ranged(0, 2**32 - 1, "an owner's or a device's number")


def read_block(fields: Fields, base: int, record_offset: int) -> Block:
    block = Block(base + fields.varint(), fields.varint(), fields.varint(), fields.u8(), fields.u8())
    at_most(block.length, 257 * MIB, "a payload's length")
    at_most(block.size, 256 * MIB, "a block's size")
    at_most(fields.varint(), MOST_MEMORY, "a block's memory in MiB")
    must(block.offset + HEAD + block.length <= record_offset, "a block does not end before the record that names it")
    return block


def read_blocks(fields: Fields, catalog_offset: int) -> list[Block]:
    blocks = []
    end = 0
    for _ in range(at_most(fields.varint(), MOST_EXTENTS, "the number of blocks")):
        block = read_block(fields, end, catalog_offset)
        end = block.offset + HEAD + block.length
        blocks.append(block)
    return blocks


def read_kind(fields: Fields) -> Entry:
    byte = fields.u8()
    kind = byte & ~(HAS_ATTRIBUTES | HAS_TWIN)
    if kind > max(Kind):
        raise newer(f"the entry kind {kind}")
    return Entry(Kind(kind), bool(byte & HAS_ATTRIBUTES), bool(byte & HAS_TWIN))


def read_names(fields: Fields, entries: list[Entry]) -> None:
    name, total = b"", 0
    for entry in entries:
        cut = fields.ranged(0, len(name), "the cut from a name")
        entry.name = name = short(name[: len(name) - cut] + fields.name())
        must(name != b"", "an entry has no name")
        total = at_most(total + len(name), 32 * MIB, "the length of all names")


def read_owners(fields: Fields, entries: list[Entry]) -> None:
    owners: list[Owner] = []
    for entry in entries:
        place = fields.ranged(0, len(owners), "an owner's place")
        if place == len(owners):
            owners.append(Owner(read_id(fields), read_id(fields), short(fields.name()), short(fields.name())))
        entry.owner = owners[place]


def read_modes_and_times(fields: Fields, entries: list[Entry]) -> None:
    for entry in entries:
        entry.mode = fields.ranged(0, 0o7777, "a mode")
    seconds = nanoseconds = 0
    for entry in entries:
        entry.seconds = seconds = wrap(seconds + fields.signed(), 64)
    for entry in entries:
        entry.nanoseconds = nanoseconds = nanoseconds + fields.signed()
        must(0 <= nanoseconds < 10**9, "nanoseconds are out of range")


def read_targets(fields: Fields, entries: list[Entry]) -> None:
    for entry in entries:
        if entry.kind in (Kind.SYMBOLIC_LINK, Kind.HARD_LINK):
            entry.target = short(fields.name())
        elif entry.kind in (Kind.CHARACTER_DEVICE, Kind.BLOCK_DEVICE):
            entry.device = read_id(fields), read_id(fields)


def read_attributes(fields: Fields, entries: list[Entry]) -> None:
    total = 0
    for entry in entries:
        if entry.has_attributes:
            count = fields.varint()
            must(count > 0, "an entry has an empty list of attributes")
            total = at_most(total + count, 1_048_576, "the number of attributes")
            entry.attributes = [(short(fields.name()), fields.sized()) for _ in range(count)]


def read_twins(fields: Fields, entries: list[Entry]) -> None:
    expected = 0
    for own_place, entry in enumerate(entries):
        if entry.has_twin:
            place = expected + fields.signed()
            must(0 <= place < own_place, "a twin is not an earlier entry")
            entry.twin, expected = entries[place], place + 1
            must(entry.has_content() and entry.twin.has_content(), "a twin is no file")


class Extents:
    """The tags, offsets and lengths, which are read in step."""

    def __init__(self, fields: Fields, blocks: list[Block]) -> None:
        self.tags, self.offsets, self.lengths = (Fields(fields.sized()) for _ in range(3))
        self.blocks = blocks
        self.ends = [0] * len(blocks)  # of the previous span in each block
        self.total = 0

    def count(self, more: int) -> int:
        self.total = at_most(self.total + more, MOST_EXTENTS, "the number of extents")
        return more

    def length(self) -> int:
        length = self.lengths.varint()
        must(length > 0, "an extent is empty")
        return length

    def extent(self) -> Extent:
        tag = self.tags.varint()
        if tag == 0:
            return Hole(self.length())
        if tag == 1:
            return self.rebuilt()
        return self.span(tag)

    def rebuilt(self) -> Rebuilt:
        _label, memory, count = (self.tags.varint() for _ in range(3))
        at_most(memory, MOST_MEMORY, "a recipe's memory in MiB")
        extent = Rebuilt(self.length(), [self.span(self.tags.varint()) for _ in range(self.count(count))])
        must(0 < sum(span.length for span in extent.recipe) <= memory * MIB, "a recipe is empty, or does not fit its memory")
        return extent

    def span(self, tag: int) -> Span:
        n = tag - 2
        must(0 <= n < len(self.blocks), "a span names no block")
        span = Span(self.blocks[n], self.ends[n] + self.offsets.signed(), self.length())
        self.ends[n] = span.start + span.length
        must(span.start >= 0 and self.ends[n] <= span.block.size, "a span leaves its block")
        return span

    def end(self) -> None:
        for column in self.tags, self.offsets, self.lengths:
            column.end()


def read_content(fields: Fields, entries: list[Entry], blocks: list[Block]) -> None:
    counts = [fields.varint() if entry.has_content() and not entry.twin else 0 for entry in entries]
    extents = Extents(fields, blocks)
    for entry, count in zip(entries, counts):
        if entry.twin:
            entry.extents, entry.crc = entry.twin.extents, entry.twin.crc
            extents.count(sum(1 + len(extent.recipe) if isinstance(extent, Rebuilt) else 1 for extent in entry.extents))
        elif count > 0:
            entry.extents = [extents.extent() for _ in range(extents.count(count))]
            entry.crc = fields.u32()
            at_most(entry.size(), 2**63 - 1, "a file's size")
    extents.end()
