"""What the codecs on 16 symbols share (symbols.md, "Shared parts")."""

from collections.abc import Sequence
from itertools import accumulate

from errors import must
from fields import Fields, clamp

Row = list[int]
LAST_END = 32767


def new_row() -> Row:
    return [0] * 16


class Buckets:
    def __init__(self, first: int, widths: list[int]) -> None:
        self.widths = widths
        self.starts = list(accumulate((1 << width for width in widths), initial=first))


class Rans:
    def __init__(self, code: bytes) -> None:
        self.words = Fields(code)
        self.state = self.words.u64()
        must(self.state >= 2**32, "a code starts with too small a state")

    def symbol(self, ends: Sequence[int]) -> int:
        slot = self.state % 2**15
        symbol = next((i for i, end in enumerate(ends) if end > slot), 15)
        start = ends[symbol - 1] if symbol else 0
        self.state = (self.state >> 15) * (ends[symbol] - start) + slot - start
        return symbol

    def plain(self, count: int) -> int:
        self.state, value = divmod(self.state, 1 << count)
        return value

    def refill(self) -> None:
        if self.state < 2**32:
            self.state = self.state << 32 | self.words.u32()

    def end(self) -> None:
        must(self.words.left() == 0 and self.state == 2**32, "a code does not end where its data does")

    def number(self, buckets: Buckets, symbol: int) -> int:
        return buckets.starts[symbol] + self.plain(buckets.widths[symbol])

    def under(self, rows: Sequence[Row], rates: Sequence[int], fades: Sequence[int] = (), barred: int | None = None) -> int:
        """Decodes a symbol under these rows, and teaches them."""
        sums = [-20000 if i == barred else 0 for i in range(16)]
        for row in rows:
            sums = [clamp(a + b, -32768, 32767) for a, b in zip(sums, row)]

        largest = max(sums)
        weights = [max(55108 - (largest - x), 0) for x in sums]
        for _ in range(4):
            weights = [w * w >> 16 for w in weights]
        scale = 4093 * 65536 // (sum(weights) | 1)

        ends = [8 * (total * scale >> 16) + i + 1 for i, total in enumerate(accumulate(weights[:15]))]
        symbol = self.symbol([*ends, LAST_END])

        errors = [-(w * scale >> 16) for w in weights]
        errors[symbol] += 4093
        for row, rate, fade in zip(rows, rates, fades or [1] * len(rows)):
            for i, error in enumerate(errors):
                kept = ((32768 - 2**fade) * row[i] + 16384) >> 15
                row[i] = clamp(kept + ((64 * rate * error + 16384) >> 15), -32768, 32767)
        return symbol
