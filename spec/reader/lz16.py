"""Codec 14, lz16 (symbols.md)."""

from collections import defaultdict

from adaptive import hashed
from errors import must
from fields import Fields
from symbols import Buckets, Rans, Row, new_row

SHORT = Buckets(1, [0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 2, 3, 4, 6, 0, 0])
LONG = Buckets(105, [4, 4, 5, 5, 6, 6, 7, 7, 8, 9, 10, 11, 12, 13, 14, 15])


class Model:
    def __init__(self, fields: Fields, size: int) -> None:
        self.row_bits = fields.ranged(8, 22, "lz16's row bits")
        self.rates = fields.take(17)
        self.skip = fields.ranged(0, 3, "the bytes to skip")
        self.rows: defaultdict[int, Row] = defaultdict(new_row)
        self.size = size
        self.out = bytearray()
        self.recent = [1, 2, 3, 4]
        self.lengths = [0, 0, 0, 0]
        self.literals = self.last_kind = self.last_length = 0
        self.ends: set[int] = set()

    def symbol(self, decoder: Rans, first_input: int, contexts: list[int], further: int = 0) -> int:
        numbers = (hashed(32 * context + i, self.row_bits) for i, context in enumerate(contexts, first_input))
        return decoder.under([self.rows[number + further] for number in numbers], self.rates[first_input:])

    def back(self, n: int) -> int:
        return self.out[-n] if n <= len(self.out) else 0

    def token(self, decoder: Rans) -> None:
        stage = min(self.literals, 3)
        expected = 4 * self.back(self.recent[0]) + stage
        contexts = [16 * min(self.literals, 40) + self.last_kind, expected, 4 * self.back(1) + stage, 4 * self.recent[0] + stage]
        kind = self.symbol(decoder, 0, contexts)
        decoder.refill()
        if kind:
            self.match(decoder, kind)
            return

        pair = self.back(4) if self.skip == 3 else self.back(1 + self.skip) + 256 * self.back(2 + self.skip)
        contexts = [expected, self.back(1), self.back(2), pair, 0]
        high = self.symbol(decoder, 4, contexts)
        self.out.append(16 * high + self.symbol(decoder, 4, contexts, 1 + high))
        decoder.refill()
        self.literals += 1

    def match(self, decoder: Rans, kind: int) -> None:
        distance = self.recent[kind - 1] if kind < 5 else self.distance(decoder, kind)
        must(distance <= len(self.out), "a match starts before the output")
        symbol, length = self.length(decoder, kind, len(self.out) - distance)
        must(0 < length <= self.size - len(self.out), "a match is empty or goes past the size")
        for _ in range(length):
            self.out.append(self.out[-distance])

        for values, latest in ((self.recent, distance), (self.lengths, symbol)):
            del values[min(kind - 1, 3)]
            values.insert(0, latest)
        self.ends.add(len(self.out))
        self.literals, self.last_kind, self.last_length = 0, kind, symbol

    def distance(self, decoder: Rans, kind: int) -> int:
        s = self.symbol(decoder, 9, [kind, 16 * (16 if self.literals else self.last_length) + kind])
        shift = 2 * (kind - 5) + 1 + (s >> 3)
        if shift < 4:
            low = decoder.plain(shift)
        else:
            n = min(shift - 4, 15)
            a = decoder.plain(n)
            decoder.refill()
            b = decoder.plain(shift - 4 - n)
            low = 16 * ((b << n) + a) + self.symbol(decoder, 11, [kind])
        decoder.refill()
        return ((8 + s % 8) << shift) + low - 15

    def length(self, decoder: Rans, kind: int, source: int) -> tuple[int, int]:
        """The length's symbol, and the length."""
        before = next((n for n in range(2, 56) if source + n in self.ends), 0)
        ahead = self.out[source : source + 8].ljust(8, b"\0")
        new = int(kind >= 5)
        contexts = [
            2 * before + new,
            8 * (ahead[1] + 256 * ahead[2]) + min(kind, 5),
            16 * (0 if new else self.lengths[kind - 1]) + kind,
            2 * sum(1 << j for j, byte in enumerate(ahead) if byte) + new,
        ]
        symbol = self.symbol(decoder, 12, contexts)
        if symbol < 14:
            length = decoder.number(SHORT, symbol)
        elif symbol == 14:
            length = before
        else:
            decoder.refill()
            length = decoder.number(LONG, self.symbol(decoder, 16, [new]))
        decoder.refill()
        return symbol, length


def lz16(body: bytes, size: int) -> bytes:
    fields = Fields(body)
    model = Model(fields, size)
    while len(model.out) < size:
        decoder = Rans(fields.sized())
        for _ in range(65536):
            if len(model.out) == size:
                break
            model.token(decoder)
        decoder.end()
    fields.end()
    return bytes(model.out)
