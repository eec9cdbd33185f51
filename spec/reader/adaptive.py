"""What the adaptive codecs share (models.md, "Shared parts").

Their tables are dictionaries that make a cell when it is first used, so an index can be the very tuple
that the specification writes in brackets.
"""

from collections import defaultdict
from dataclasses import dataclass

from bits import Bits
from errors import must
from fields import clamp

K = 0x9E3779B97F4A7C15
REFUTED = 97  # the state of a matcher whose byte a flag has ruled out


def squash_table() -> list[int]:
    table = []
    o = 2**32
    for _ in range(3072):
        table.append(2**48 // (2**32 + o))
        o = o * 4278222805 >> 32
    return table


SQUASH = squash_table()


def squash(x: int) -> int:
    """Turns a logit, in 256ths, into a probability from 1 to 65535."""
    x = clamp(x, -3071, 3071)
    return SQUASH[x] if x >= 0 else 65536 - SQUASH[-x]


def error(bit: int, p: int) -> int:
    return 65536 * bit - p


def hashed(v: int, n: int) -> int:
    """The specification's hash(v, n)."""
    return v * K % 2**64 >> (64 - n)


def clamp16(n: int) -> int:
    return clamp(n, -32768, 32767)


def recent(out: bytearray) -> int:
    return int.from_bytes(out[-8:], "big")


class Matcher:
    """Predicts that the output goes on as it did after an earlier place with the same bytes before it."""

    def __init__(self, span: int, bits: int) -> None:
        self.shift = (64 + span - 1) // span
        self.bits = bits
        self.places: defaultdict[int, int] = defaultdict(int)
        self.source = self.len = self.misses = self.predicted = 0
        self.candidate = self.slot = self.rolling = 0

    def take_in(self, out: bytearray) -> None:
        b, n = out[-1], len(out)
        right = self.source != 0 and b == self.predicted
        self.len = self.len + 1 if right else 0
        self.misses = (2 * self.misses + (not right)) % 2**16
        self.source = self.source + 1 if self.source != 0 and self.misses.bit_count() <= 8 else 0
        if self.len < 32:
            self.try_candidate(out)
            self.candidate = self.places[self.slot]
        self.places[self.slot] = n
        self.rolling = (self.rolling << self.shift) % 2**64 ^ b
        self.slot = hashed(self.rolling, self.bits)
        self.predicted = out[self.source] if self.source != 0 else 0

    def try_candidate(self, out: bytearray) -> None:
        c, n = self.candidate + 1, len(out)
        if 32 <= c < n:
            count = 0
            while count < 32 and out[c - 1 - count] == out[n - 1 - count]:
                count += 1
            if count > max(3, self.len):
                self.len, self.source, self.misses = count, c, 0

    def state(self) -> int:
        if self.source == 0:
            return 0
        t = self.len.bit_length() - 1
        len_class = self.len if self.len < 8 else min(2 * t + (self.len >> (t - 1)), 23)
        return 1 + len_class + 24 * min(self.misses.bit_count(), 3)


@dataclass
class Node:
    """A fork of the tree. A leaf is just its byte."""

    number: int
    sides: dict[int, int]
    children: tuple["Node | int", "Node | int"]

    def side(self, byte: int) -> int:
        return self.sides.get(byte, 0)


def read_tree(bits: Bits) -> Node | int:
    return read_subtree(bits, bits.set_below(256), 0)


def read_subtree(bits: Bits, leaves: list[int], number: int) -> Node | int:
    if len(leaves) == 1:
        return leaves[0]
    cut = bits.gamma()
    must(cut < len(leaves), "a node has nothing on its 1 side")
    sides = {byte: 1 if place < cut else 2 for place, byte in enumerate(leaves)}
    zero_side = read_subtree(bits, leaves[:cut], number + 1)
    one_side = read_subtree(bits, leaves[cut:], number + cut)  # a tree over `cut` leaves has cut - 1 nodes
    return Node(number, sides, (zero_side, one_side))
