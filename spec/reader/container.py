"""Records, the header and commits (container.md)."""

import os
from dataclasses import dataclass
from typing import BinaryIO
from zlib import crc32

from errors import Damaged, Unsupported, at_most, must, newer
from fields import MIB, Fields

MAGIC = b"\x89KPK"
HEAD = 26
ENCRYPTED = 2
NUMBERED = 4
KNOWN_FEATURES = 7


@dataclass
class Record:
    kind: str
    offset: int
    payload: bytes

    def end(self) -> int:
        return self.offset + HEAD + len(self.payload)


class Archive:
    """An archive whose records have all been checked, and the catalogs of its newest snapshot."""

    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        self.kinds: dict[int, str] = {}  # of the records so far, by offset
        self.commit = 0  # the last one's offset
        self.number = 0  # of its snapshot
        self.catalogs: list[int] = []
        self.trouble = ""  # why the archive does not end with that commit

        # Either half of the usual start will do, so that damage there is called damage.
        start = file.read(14)
        if start[:4] != MAGIC and start[4:] != b"H" + bytes(9):
            raise Unsupported("not a kraftpack archive")
        header = self.record_at(0)
        must(header.kind == "H", "the first record is no header")
        self.features = read_header(Fields(header.payload))
        try:
            self.walk(header)
        except Damaged as damage:
            if not self.commit:
                raise
            self.trouble = str(damage)

    def record_at(self, offset: int) -> Record:
        self.file.seek(offset)
        head = Fields(self.file.read(HEAD))
        where = f"the record at {offset}"
        must(head.left() == HEAD, f"{where} is cut short")
        magic, kind, mask, own_offset, length, crc = head.take(4), head.u8(), head.u8(), head.u64(), head.u32(), head.u32()
        must(magic == MAGIC and head.u32() == crc32(head.data[:22]), f"{where} has a bad head")
        must(own_offset == offset, f"{where} belongs at {own_offset}")
        stored = self.file.read(at_most(length, 257 * MIB, "a payload's length"))
        must(len(stored) == length, f"{where} is cut short")
        must(crc32(stored) == crc, f"{where} fails its CRC")
        return Record(chr(kind), offset, stored.translate(bytes(byte ^ mask for byte in range(256))))

    def payload(self, offset: int, kind: str) -> bytes:
        must(self.kinds.get(offset) == kind, f"there is no record of kind {kind} at {offset}")
        return self.record_at(offset).payload

    def crc_of(self, offset: int, kind: str) -> int:
        must(self.kinds.get(offset) == kind, f"there is no record of kind {kind} at {offset}")
        self.file.seek(offset + 18)
        return Fields(self.file.read(4)).u32()

    def walk(self, record: Record) -> None:
        """Checks the records after this one."""
        size = self.file.seek(0, os.SEEK_END)
        while record.end() < size:
            record = self.record_at(record.end())
            must(record.kind != "H", "there is a second header")
            if record.kind not in "BCE" and not "a" <= record.kind <= "z":
                raise newer(f"the record kind {record.kind!a}")
            self.kinds[record.offset] = record.kind
            if record.kind == "E":
                self.read_commit(record)
        must(record.kind == "E", "the archive does not end in a commit")

    def read_commit(self, record: Record) -> None:
        fields = Fields(record.payload)
        must(fields.varint() == self.commit, "a commit does not name the one before it")
        catalogs = [fields.varint() for _ in range(fields.varint())]
        fields.ranged(0, 100, "the percentage of parity")
        must(not fields.sized(), "a commit has a seal, but the archive is not encrypted")
        number = self.number + 1
        if self.features & NUMBERED:
            number = fields.ranged(number, 2**62 - 1, "a snapshot's number")
        must(fields.u32() == len(record.payload), "a commit is wrong about its length")
        fields.end()

        must(len(set(catalogs)) == len(catalogs), "a commit lists a catalog twice")
        must(all(self.kinds.get(offset) == "C" for offset in catalogs), "a commit lists something that is no catalog")
        written = [offset for offset, kind in self.kinds.items() if kind == "C" and offset > self.commit]
        must([offset for offset in catalogs if offset > self.commit] == written, "a commit does not list its catalogs in order")
        self.commit, self.number, self.catalogs = record.offset, number, catalogs


def read_header(fields: Fields) -> int:
    """Returns the features."""
    version = fields.varint()
    if version != 1:
        raise newer(f"version {version}")
    features = fields.varint()
    if features & ~KNOWN_FEATURES:
        raise newer(f"the features {features:#b}")
    if features & ENCRYPTED:
        raise Unsupported("the archive is encrypted")
    fields.end()
    return features
