"""Codecs 12 and 13, ranks and bwt16 (symbols.md)."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import accumulate

from bits import Bits
from bwt import inverse_transform
from errors import must
from fields import Fields
from symbols import LAST_END, Buckets, Rans, Row, new_row

PAGE = 4096
RUNS = Buckets(1, [0, 0, 0, 0, 1, 1, 2, 2, 3, 3, 5, 6, 7, 8, 10, 0])
RANKS = Buckets(0, [0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 2, 3, 3, 5, 6, 7])

Runs = Iterator[tuple[int, int]]


def take_in(mean: int, symbol: int) -> int:
    return mean - (mean >> 2) + 4 * symbol


def read_alphabet(fields: Fields) -> bytes:
    listed = fields.sized()
    must(len(set(listed)) == len(listed), "an alphabet has a byte twice")
    return listed + bytes(byte for byte in range(256) if byte not in listed)


def read_starts(fields: Fields, size: int) -> tuple[list[int], int]:
    stretch = 1 << fields.ranged(0, 28, "a sort's w")
    count = (size + stretch - 1) // stretch
    must(count <= 256, "a sort has more than 256 starts")
    return [fields.ranged(1, size, "a start") for _ in range(count)], stretch


def read_segments(fields: Fields, size: int, runs_of: Callable[[Rans], Runs]) -> bytearray:
    column = bytearray()
    for _ in range(256):
        pages_left = (size - len(column) + PAGE - 1) // PAGE
        end = min(len(column) + PAGE * fields.ranged(1, min(pages_left, 4096), "a segment's pages"), size)
        decoder = Rans(fields.sized())
        runs = runs_of(decoder)
        while len(column) < end:
            byte, length = next(runs)
            column += bytes([byte]) * length
        must(len(column) == end, "a run goes past its segment")
        decoder.end()
        if end == size:
            break
    must(len(column) == size, "a sort has more than 256 segments")
    fields.end()
    return column


def read_table(bits: Bits) -> list[int]:
    roots = [bits.gamma() - 1 for _ in range(16)] if bits.bit() else [0] * 16
    must(max(roots) <= 255, "a root is above 255")
    sums = list(accumulate(root * root for root in roots))
    return [*(sums[i] * 32751 // max(sums[15], 1) + i + 1 for i in range(15)), LAST_END]


def ranked_runs(decoder: Rans, tables: list[list[int]]) -> Runs:
    order = list(range(256))
    own = [0] * 256
    mean_rank = last = 0
    while True:
        symbol = decoder.symbol(tables[4 * (mean_rank >> 4) + min(last, 3)])
        byte = order.pop(decoder.number(RANKS, symbol))
        decoder.refill()
        order.insert(0, byte)
        mean_rank = take_in(mean_rank, symbol)

        last = decoder.symbol(tables[64 + 4 * min(own[byte] >> 3, 15) + min(mean_rank >> 5, 3)])
        length = decoder.number(RUNS, last)
        decoder.refill()
        own[byte] = take_in(own[byte], last)
        yield byte, length


def ranks(body: bytes, size: int) -> bytes:
    fields = Fields(body)
    alphabet = read_alphabet(fields)
    starts, stretch = read_starts(fields, size)
    bits = Bits(fields.rest())
    tables = [read_table(bits) for _ in range(128)]
    column = read_segments(Fields(bits.rest()), size, lambda decoder: ranked_runs(decoder, tables))
    return inverse_transform(column, starts, stretch).translate(alphabet)


def nibble_runs(decoder: Rans, rates: bytes, fades: bytes) -> Runs:
    tables: list[defaultdict[tuple[int, ...], Row]] = [defaultdict(new_row) for _ in rates]
    own = [0] * 256
    first = second = 0
    symbol = 15

    def nibble(node: int, barred: int | None) -> int:
        rows = [tables[0][node,], tables[1][node,], tables[2][node, first], tables[3][node, second]]
        return decoder.under(rows, rates[:4], fades[:4], barred)

    while True:
        high = nibble(0, None)
        byte = 16 * high + nibble(1 + high, first % 16 if high == first // 16 and symbol != 15 else None)
        decoder.refill()

        rows = [tables[4][()], tables[5][byte,], tables[6][own[byte] >> 3, byte == second]]
        symbol = decoder.under(rows, rates[4:], fades[4:])
        length = decoder.number(RUNS, symbol)
        decoder.refill()
        own[byte] = take_in(own[byte], symbol)
        first, second = byte, first
        yield byte, length


def bwt16(body: bytes, size: int) -> bytes:
    fields = Fields(body)
    alphabet = read_alphabet(fields)
    starts, stretch = read_starts(fields, size)
    rates, fades = fields.take(7), fields.take(7)
    must(max(fades) <= 15, "a fade is above 15")
    column = read_segments(fields, size, lambda decoder: nibble_runs(decoder, rates, fades))
    return inverse_transform(column, starts, stretch).translate(alphabet)
