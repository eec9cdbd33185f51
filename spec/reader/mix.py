"""Codec 10, mix (models.md)."""

from collections import defaultdict
from dataclasses import dataclass, field

from adaptive import REFUTED, Matcher, clamp16, error, hashed, recent, squash
from bits import RangeDecoder
from fields import Fields, rotate_left


@dataclass
class Row:
    tag: int = 0
    uses: int = 0
    cells: list[int] = field(default_factory=lambda: [0] * 16)


class Context:
    def __init__(self, fields: Fields) -> None:
        self.mask = fields.varint()
        self.rate = fields.ranged(0, 4095, "a context's rate")
        self.rows: defaultdict[int, Row] = defaultdict(Row)


class Model:
    def __init__(self, fields: Fields) -> None:
        self.row_bits = fields.ranged(1, 24, "row bits")
        self.matcher = Matcher(fields.ranged(1, 64, "the span"), fields.ranged(1, 24, "the matcher's bits"))
        self.skip = fields.ranged(1, 65536, "skip")
        self.boost = fields.ranged(0, 4095, "boost")
        self.match_rate = fields.ranged(0, 4095, "the match rate")
        self.flag_rates = [fields.ranged(0, 4095, "a flag rate") for _ in range(3)]
        self.contexts = [Context(fields) for _ in range(4)]
        self.decoder = RangeDecoder(fields.rest())
        self.flag_tables: list[defaultdict[int, int]] = [defaultdict(int) for _ in range(3)]
        self.match_rows: defaultdict[tuple[int, int], Row] = defaultdict(Row)

    def byte(self, recent: int) -> int:
        s, q = self.matcher.state(), self.matcher.predicted
        if self.matcher.len >= self.skip:
            if self.flag(recent, s, q):
                return q
            s = REFUTED
        h = self.four_bits(recent, 0, self.match_rows[0, 256 * s + q])
        still_matches = s != 0 and q >> 4 == h
        return 16 * h + self.four_bits(recent, 16 + h, self.match_rows[1, 256 * s + q if still_matches else h])

    def flag(self, recent: int, s: int, q: int) -> int:
        v = 256 * recent + q
        cells = 256 * s + q, hashed(v % 2**16, 15), hashed(v % 2**40, 15)
        p = squash(512 + (sum(table[cell] for table, cell in zip(self.flag_tables, cells)) >> 2))
        bit = self.decoder.bit(p)
        for table, cell, rate in zip(self.flag_tables, cells, self.flag_rates):
            table[cell] = clamp16(table[cell] + ((error(bit, p) * rate + 32768) >> 16))
        return bit

    def row_and_speed(self, context: Context, recent: int, prefix: int) -> tuple[Row, int]:
        key = hashed(rotate_left(recent & context.mask, 5, 64) ^ prefix, self.row_bits + 12)
        number, tag = divmod(key, 4096)
        if context.rows[number].tag != tag:
            context.rows[number] = Row(tag)
        row = context.rows[number]
        speed = min(context.rate + context.rate * self.boost // (row.uses + 2), 32767)
        row.uses = min(row.uses + 1, 15)
        return row, speed

    def four_bits(self, recent: int, prefix: int, match_row: Row) -> int:
        rows = [(match_row, self.match_rate)] + [self.row_and_speed(context, recent, prefix) for context in self.contexts]
        node = 1
        while node < 16:
            total = 0
            for row, _ in rows:
                total = clamp16(total + row.cells[node])
            p = squash(total >> 2)
            bit = self.decoder.bit(p)
            for row, speed in rows:
                row.cells[node] = clamp16(row.cells[node] + (((error(bit, p) >> 1) * speed + 16384) >> 15))
            node = 2 * node + bit
        return node - 16


def mix(body: bytes, size: int) -> bytes:
    model = Model(Fields(body))
    out = bytearray()
    while len(out) < size:
        out.append(model.byte(recent(out)))
        model.matcher.take_in(out)
    model.decoder.end()
    return bytes(out)
