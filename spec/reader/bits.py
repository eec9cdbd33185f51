"""Bits, Huffman tables and the range decoder (codecs.md)."""

from bisect import bisect_right

from errors import must
from fields import unfold


class Bits:
    """Reads a run of bits, each byte from its top."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.at = 0

    def bit(self) -> int:
        byte, place = divmod(self.at, 8)
        must(byte < len(self.data), "a run of bits is cut short")
        self.at += 1
        return self.data[byte] >> (7 - place) & 1

    def number(self, count: int) -> int:
        value = 0
        for _ in range(count):
            value = 2 * value + self.bit()
        return value

    def gamma(self) -> int:
        zeros = 0
        while not self.bit():
            zeros += 1
            must(zeros < 56, "a gamma is too large")
        return 1 << zeros | self.number(zeros)

    def delta(self) -> int:
        return unfold(self.gamma() - 1)

    def omega(self) -> int:
        k = 0
        while not self.bit():
            k = 1 << k | self.number(k)
            must(k < 56, "an omega is too large")
        return 1 << k | self.number(k)

    def set_below(self, bound: int) -> list[int]:
        members = []
        member = -1
        for _ in range(self.gamma()):
            member += self.gamma()
            must(member < bound, "a set has too large a member")
            members.append(member)
        return members

    def rest(self) -> bytes:
        """Passes the padding, and returns the bytes after it."""
        must(self.number(-self.at % 8) == 0, "a run of bits is not padded with zeros")
        return self.data[self.at // 8 :]

    def end(self) -> None:
        must(not self.rest(), "bytes follow a run of bits")


class HuffmanTable:
    """A canonical code for symbols below some bound."""

    def __init__(self, bits: Bits, bound: int) -> None:
        count = bits.gamma()
        must(count <= 4096, "a Huffman table has too many symbols")
        by_length = []
        symbol, length = -1, 0
        for _ in range(count):
            symbol += bits.gamma()
            length += bits.delta()
            must(symbol < bound and 0 <= length <= 15, "a Huffman table has a symbol or length out of range")
            by_length.append((length, symbol))
        must(sum(2**15 >> length for length, _ in by_length) == 2**15, "a Huffman table is not complete")

        self.symbols: dict[tuple[int, int], int] = {}
        code = previous_length = 0
        for length, symbol in sorted(by_length):
            code <<= length - previous_length
            self.symbols[length, code] = symbol
            code, previous_length = code + 1, length

    def symbol(self, bits: Bits) -> int:
        length = code = 0
        while (length, code) not in self.symbols:
            length, code = length + 1, 2 * code + bits.bit()
        return self.symbols[length, code]


class RangeDecoder:
    def __init__(self, data: bytes) -> None:
        self.data = data
        self.bytes_read = 0
        self.width = 2**64 - 1
        self.value = self.read(8)
        must(self.value < self.width, "range-coded data starts out of range")

    def read(self, count: int) -> int:
        piece = self.data[self.bytes_read : self.bytes_read + count]
        self.bytes_read += count
        # The rule in end() forgives 7 bytes at most, so there is no need to go on.
        must(self.bytes_read < len(self.data) + 8, "range-coded data is cut short")
        return int.from_bytes(piece.ljust(count, b"\0"), "big")

    def narrow(self, skip: int, width: int) -> None:
        self.value -= skip
        self.width = width
        if width < 2**32:
            self.width <<= 32
            self.value = self.value << 32 | self.read(4)

    def symbol(self, below: list[int]) -> int:
        """Returns a symbol's place. below[i] sums the weights before place i, and below[-1] is the total."""
        part = self.width // below[-1]
        x = self.value // part
        must(x < below[-1], "range-coded data names no symbol")
        place = bisect_right(below, x) - 1
        self.narrow(part * below[place], part * (below[place + 1] - below[place]))
        return place

    def bit(self, p: int) -> int:
        """Returns a bit that is 1 with probability p / 65536."""
        ones = (self.width >> 16) * p
        if self.value < ones:
            self.narrow(0, ones)
            return 1
        self.narrow(ones, self.width - ones)
        return 0

    def end(self) -> None:
        unwritten = (self.width.bit_length() - 1) // 8
        must(len(self.data) == self.bytes_read - unwritten, "range-coded data has the wrong length")
