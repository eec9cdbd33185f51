"""The four kinds of token, which keep features 0 to 8 of the codec cm (models.md, "Features")."""

from abc import ABC, abstractmethod
from collections import deque

from errors import must, newer
from fields import Fields, clamp, rotate_left
from x86 import LONGEST, find_shape

LINE_FEED = ord("\n")
QUOTE = ord('"')


def combine(h: int, v: int) -> int:
    return ((rotate_left(h, 13, 32) ^ v) + 1) * 0x2F0B4C47 % 2**32


def byte_at(out: bytearray, i: int) -> int:
    return out[i] if 0 <= i < len(out) else 0


class Tokens(ABC):
    def __init__(self) -> None:
        self.token = self.token1 = self.token2 = self.place = self.above = 0
        self.own = [0, 0, 0, 0]
        self.start = self.start_above = 0

    def features(self) -> list[int]:
        return [self.token, self.token1, self.token2, self.place, self.above, *self.own]

    def extend(self, b: int) -> None:
        self.token = combine(self.token, b)

    def end(self) -> None:
        self.token, self.token1, self.token2 = 0, self.token, self.token1

    @abstractmethod
    def take_in(self, out: bytearray) -> None:
        """Brings the features up to date with the last byte of the output."""


class Words(Tokens):
    def __init__(self) -> None:
        super().__init__()
        self.brackets = 0

    def take_in(self, out: bytearray) -> None:
        b, m, own = out[-1], len(out), self.own
        char = bytes([b])
        letter = char.isalnum() or b >= 128
        b_class = ord("0") if char.isdigit() else ord("A") if char.isupper() else ord("a") if letter else b
        if letter:
            self.extend(ord(char.lower()))
        elif self.token != 0:
            self.end()

        if b == LINE_FEED:
            own[0], own[1] = 0, own[0] or own[1]
        elif own[0] == 0 and b > 32:
            own[0] = (256 * (m - self.start) + b_class) % 2**32
        self.track_brackets(b)
        own[2] = self.brackets % 256
        if own[3] % 256 != b_class:
            own[3] = (256 * own[3] + b_class) % 2**32

        if b == LINE_FEED:
            self.start, self.start_above = m, self.start
        self.place = min(m - self.start, 255)
        i = self.start_above + m - self.start
        self.above = out[i] if i < self.start else 0

    def track_brackets(self, b: int) -> None:
        top = self.brackets % 256
        if (b in b")]}>" and 0 <= b - top <= 2) or (b in b'"\n' and top == QUOTE):
            self.brackets >>= 8
        elif b in b'([{<"':
            self.brackets = (256 * self.brackets + b) % 2**64


class TableFields(Tokens):
    def __init__(self, fields: Fields) -> None:
        super().__init__()
        self.delimiter = fields.u8()
        columns = fields.ranged(1, 128, "the number of columns")
        self.partners = [[fields.sized() for _ in range(4)] for _ in range(columns)]
        must(all(len(partner) <= 8 for column in self.partners for partner in column), "a partner has over 8 distances")
        self.ring = deque([0] * 256, maxlen=256)  # the latest field first
        self.starts = [0] * columns
        self.column = 0
        self.quoted = False

    def take_in(self, out: bytearray) -> None:
        b, m = out[-1], len(out)
        if b == QUOTE:
            self.quoted = not self.quoted
        if b == LINE_FEED or (b == self.delimiter and not self.quoted):
            self.end_field(b, m)
        else:
            self.extend(b)
        self.place = self.column
        self.above = byte_at(out, self.start_above + m - self.start)

    def end_field(self, b: int, m: int) -> None:
        self.ring.appendleft(self.token)
        self.end()
        self.quoted = False
        self.column = 0 if b == LINE_FEED else min(self.column + 1, len(self.starts) - 1)
        self.start_above = self.starts[self.column]
        self.start = self.starts[self.column] = m
        for i, partner in enumerate(self.partners[self.column]):
            self.own[i] = 0
            for distance in partner:
                self.own[i] = combine(self.own[i], self.ring[(distance - 1) % 256])


class Instructions(Tokens):
    def take_in(self, out: bytearray) -> None:
        k = len(out) - self.start
        head, _, tail = find_shape(bytes(out[self.start :]).ljust(LONGEST, b"\0"))
        self.extend(out[-1])
        if k <= head:
            self.own[0] = self.token
        self.place = k if k < head else 16 + 16 * tail + k - head
        if k == head + tail:
            self.end()
            self.own = [0, *self.own[:3]]
            self.place = 0
            self.start = len(out)


class Records(Tokens):
    def __init__(self, fields: Fields) -> None:
        super().__init__()
        self.stride = fields.ranged(1, 65536, "the stride")
        self.row = fields.ranged(1, 2**28, "the row")

    def take_in(self, out: bytearray) -> None:
        m = len(out)
        self.extend(out[-1])
        if m - self.start == self.stride:
            self.end()
            self.start = m
        self.place = m - self.start
        left = byte_at(out, m - self.stride)
        self.above = byte_at(out, m - self.row)
        corner = byte_at(out, m - self.row - self.stride)
        right = byte_at(out, m - max(self.row - self.stride, 0))
        self.own = [left, right, clamp(left + self.above - corner, 0, 255), (left + self.above + corner + right + 2) // 4]


def read_tokens(fields: Fields) -> Tokens:
    match fields.varint():
        case 0:
            return Words()
        case 1:
            return TableFields(fields)
        case 2:
            return Instructions()
        case 3:
            return Records(fields)
        case kind:
            raise newer(f"the kind of token {kind}")
