"""Notes and stamps (stamps.md). Python has no BLAKE3, so the hash of the catalog is not checked."""

from dataclasses import dataclass, field
from typing import NamedTuple

from catalog import Entry
from container import Archive
from errors import must
from fields import Fields, wrap
from streams import read_stream

STAMPS_TAG, LINKS_TAG, TIME_TAG, LABEL_TAG, BOUNDS_TAG, TOP_TAG, FOLLOWS_TAG = range(1, 8)
BOUND = 255
HASH = 24
ABSENT, AS_MODIFIED, EXPLICIT = range(3)


class Stamp(NamedTuple):
    name: bytes
    inode: int
    seconds: int
    nanoseconds: int


@dataclass
class Notes:
    stamps: dict[int, int] = field(default_factory=dict)  # their offsets, by those of their catalogs
    links_followed: bool = False
    holds_top: bool = False
    time: int | None = None
    label: bytes | None = None
    bounds: dict[int, tuple[bytes, bytes]] = field(default_factory=dict)  # by the offsets of their catalogs


def newest_notes(archive: Archive) -> Notes:
    last = None
    for offset, kind in archive.kinds.items():
        if offset >= archive.commit:
            break
        if kind == "E":
            last = None
        elif kind == "n":
            last = offset

    notes = Notes()
    fields = Fields(b"" if last is None else archive.payload(last, "n"))
    while fields.left():
        tag = fields.varint()
        section = Fields(fields.sized())
        if tag == STAMPS_TAG:
            while section.left():
                catalog = section.varint()
                notes.stamps[catalog] = section.varint()
        elif tag == LINKS_TAG:
            notes.links_followed = True
        elif tag == TIME_TAG:
            notes.time = wrap(section.u64(), 64)
        elif tag == LABEL_TAG:
            must(section.left() <= 255, "a label is too long")
            notes.label = section.take(section.left())
        elif tag == BOUNDS_TAG:
            while section.left():
                catalog = section.varint()
                notes.bounds[catalog] = (section.sized(), section.sized())
        elif tag == TOP_TAG:
            notes.holds_top = True
        elif tag == FOLLOWS_TAG:
            while section.left():
                catalog = section.varint()
                must(archive.crc_of(catalog, "C") == section.u32(), "a snapshot follows another archive")
    return notes


def check_bounds(notes: Notes, catalog: int, entries: list[Entry]) -> None:
    names = [entry.name[:BOUND] for entry in entries]
    found = (min(names, default=b""), max(names, default=b""))
    must(notes.bounds.get(catalog, found) == found, f"the notes are wrong about the catalog at {catalog}")


def read_stamps(payload: bytes, entries: list[Entry]) -> list[Stamp]:
    fields = Fields(read_stream(payload).decode())
    fields.take(HASH)
    forms = fields.take(len(entries))
    inodes = Fields(fields.sized())

    stamps = []
    inode = seconds = nanoseconds = 0
    for entry, form in zip(entries, forms, strict=True):
        must(form <= EXPLICIT, f"a stamp has form {form}")
        if form == ABSENT:
            continue
        inode = (inode + inodes.signed()) % 2**64
        if form == AS_MODIFIED:
            stamps.append(Stamp(entry.name, inode, entry.seconds, entry.nanoseconds))
            continue
        seconds = wrap(seconds + fields.signed(), 64)
        nanoseconds += fields.signed()
        must(0 <= nanoseconds < 10**9, "a stamp's nanoseconds are out of range")
        stamps.append(Stamp(entry.name, inode, seconds, nanoseconds))
    inodes.end()
    fields.end()
    return stamps
