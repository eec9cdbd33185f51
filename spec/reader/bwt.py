"""Codec 9, bwt (models.md)."""

from collections import defaultdict
from dataclasses import dataclass

from adaptive import Node, error, read_tree, squash
from bits import Bits, RangeDecoder
from errors import must
from fields import Fields, wrap

Index = tuple[int, ...]


class Chooser:
    """Three tables of cells, each with its rate."""

    def __init__(self, decoder: RangeDecoder, rates: bytes) -> None:
        self.decoder = decoder
        self.rates = rates
        self.tables: list[defaultdict[Index, int]] = [defaultdict(int) for _ in rates]

    def choice(self, *cells: Index) -> int:
        p = squash(sum(table[cell] for table, cell in zip(self.tables, cells)) >> 3)
        bit = self.decoder.bit(p)
        for table, cell, rate in zip(self.tables, cells, self.rates):
            table[cell] = wrap(table[cell] + (((error(bit, p) >> rate) + 1) >> 1), 16)
        return bit


@dataclass
class History:
    """What is remembered of the lengths of some runs."""

    last: int = 0
    mean: int = 0

    def take_in(self, length: int) -> None:
        t = (length * length).bit_length() - 1
        c = (min(t, 14) + 1) // 2
        self.last = (8 * self.last + c) % 256
        self.mean += 4 * c - (self.mean >> 3)


class Runs:
    def __init__(self, decoder: RangeDecoder, root: Node | int, rates: bytes) -> None:
        self.decoder = decoder
        self.root = root
        self.for_bytes = Chooser(decoder, rates[:3])
        self.for_lengths = Chooser(decoder, rates[3:])
        self.first = self.second = 0
        self.bits_at_node = [0] * 255
        self.all = History()
        self.own = [History() for _ in range(256)]

    def run(self) -> tuple[int, int]:
        byte = self.byte()
        length = self.length(byte)
        self.all.take_in(length)
        self.own[byte].take_in(length)
        self.first, self.second = byte, self.first
        return byte, length

    def byte(self) -> int:
        node = self.root
        while isinstance(node, Node):
            n = node.number
            bit = self.for_bytes.choice((self.first, n), (self.second, n), (n, node.side(self.first), self.bits_at_node[n]))
            self.bits_at_node[n] = (2 * self.bits_at_node[n] + bit) % 128
            node = node.children[bit]
        return node

    def length(self, byte: int) -> int:
        e = 0
        while e < 28 and self.length_choice(byte, e):
            e += 1
        m = 1
        for _ in range(e):
            m = 2 * m + (self.length_choice(byte, 24 + 3 * min(e, 12) + m) if m < 4 else self.decoder.bit(32768))
        return m

    def length_choice(self, byte: int, number: int) -> int:
        own = self.own[byte]
        return self.for_lengths.choice(
            (byte, number),
            (byte == self.second, self.all.last % 8, own.last % 64, number),
            (self.all.mean >> 3, own.mean >> 3, number),
        )


def bwt(body: bytes, size: int) -> bytes:
    fields = Fields(body)
    stretch = 1 << fields.ranged(0, 28, "bwt's w")
    count = (size + stretch - 1) // stretch
    must(count <= 64, "bwt has more than 64 starts")
    starts = [fields.ranged(1, size, "a start") for _ in range(count)]
    rates = fields.take(6)
    must(max(rates) < 16, "bwt has a rate above 15")
    bits = Bits(fields.rest())
    root = read_tree(bits)
    decoder = RangeDecoder(bits.rest())

    runs = Runs(decoder, root, rates)
    column = bytearray()
    while len(column) < size:
        byte, length = runs.run()
        must(len(column) + length <= size, "a run goes past the size")
        column += bytes([byte]) * length
    decoder.end()
    return inverse_transform(column, starts, stretch)


def inverse_transform(column: bytearray, starts: list[int], stretch: int) -> bytes:
    size = len(column)
    rows = (row for row in range(size + 1) if row != starts[0])
    in_order = sorted(zip(column, rows))  # byte[i] and next[i] stand at place i - 1
    out = bytearray()
    for row in starts:
        for _ in range(min(stretch, size - len(out))):
            must(row != 0, "bwt reaches row 0")
            byte, row = in_order[row - 1]
            out.append(byte)
    return bytes(out)
