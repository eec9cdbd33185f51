"""Codec 16 (floats.md)."""

from bisect import bisect_right
from itertools import accumulate

from bits import Bits
from classic import huffman
from errors import must
from fields import Fields, clamp, rotate_left, wrap

# The bytes in a float, and the bits in its exponent.
FORMATS = [(2, 5), (2, 8), (4, 8), (8, 11)]
GROUP = 512


def floats(body: bytes, size: int) -> bytes:
    fields = Fields(body)
    form = fields.u8()
    must(form < 16, "floats have an unknown form")
    w, exponent_bits = FORMATS[form % 4]
    end_of_data = fields.take(size % w)
    numbers = predicted(fields, size // w, w, exponent_bits) if form & 8 else planes(fields, size // w, w)
    return b"".join(number.to_bytes(w, "big" if form & 4 else "little") for number in numbers) + end_of_data


def plane(fields: Fields, k: int) -> bytes:
    stored = fields.sized()
    must(len(stored) <= k, "a plane is too long")
    return stored if len(stored) == k else huffman(stored, k)


def planes(fields: Fields, n: int, w: int) -> list[int]:
    row = fields.ranged(1, 65536, "the length of a row")
    numbers: list[int] = []
    while len(numbers) < n:
        numbers += segment(fields, min(n - len(numbers), 2**18 // row * row), row, w)
    fields.end()
    return numbers


def segment(fields: Fields, n: int, row: int, w: int) -> list[int]:
    lengths = [min(row, n - start) for start in range(0, n, row)]
    count = fields.u8()
    must(1 <= count <= 32, "a segment has too few or too many classes")
    classes = plane(fields, len(lengths)) if count > 1 else bytes(len(lengths))
    must(max(classes) < count, "a row is of an unknown class")

    rows = list(zip(classes, lengths))
    by_class = [Fields(plane(fields, sum(length for its, length in rows if its == each))) for each in range(count)]
    highest = b"".join(by_class[its].take(length) for its, length in rows)
    lower = [plane(fields, n) for _ in range(w - 1)]

    numbers = []
    for parts in zip(*lower, highest):
        top, low = divmod(int.from_bytes(bytes(parts), "little"), 256 ** (w - 2))
        numbers.append(rotate_left(top, 15, 16) * 256 ** (w - 2) + low)
    return numbers


def towards_zero(a: int, b: int) -> int:
    return a // b if a >= 0 else -(-a // b)


def as_input(x: int) -> int:
    return clamp(x >> 17, -8191, 8191)


class Model:
    def __init__(self, fields: Fields) -> None:
        self.columns = fields.ranged(0, 16384, "the number of columns")
        self.level_count = fields.ranged(1, 65535, "the level count")
        self.level_memory = fields.ranged(1, 65535, "the level memory")
        self.factor_count = fields.ranged(1, 65535, "the factor count")
        self.weight_count = fields.ranged(0, 65535, "the weight count")
        self.row = self.column = 0
        self.level = self.first_level = 2**26
        self.factors = [4096] * self.columns
        self.weights = [[0] * (column % GROUP + 1) for column in range(self.columns if self.weight_count else 0)]
        self.inputs = [512]

    def factor(self) -> int:
        return self.factors[self.column] if self.columns else 4096

    def centre(self) -> int:
        if not self.weights:
            return 0
        return 32 * wrap(sum((weight >> 12) * x for weight, x in zip(self.weights[self.column], self.inputs)), 32)

    def spread(self) -> int:
        return (self.level * self.factor() >> 12) + 1

    def learn(self, value: int, centre: int) -> None:
        error = value - centre
        if self.weights:
            power = sum(x * x for x in self.inputs) // len(self.inputs)
            step = towards_zero(as_input(error) * 2**32, power * (self.row + self.weight_count))
            step = clamp(step, -131071, 131071)
            pairs = zip(self.weights[self.column], self.inputs)
            self.weights[self.column] = [wrap(weight + (step * x + 128 >> 8), 32) for weight, x in pairs]
            self.inputs.append(as_input(value))

        a = abs(error) * 4096
        factor = self.factor()
        seen = a // factor
        if self.columns:
            factor += towards_zero(min(a // (self.level + 1), 65536) - factor, self.row + self.factor_count)
            self.factors[self.column] = max(factor, 256)
        self.level += towards_zero(seen - self.level, min(self.column + self.level_count, self.level_memory))

        self.column += 1
        if self.column == self.columns:
            self.column = 0
            self.row += 1
            self.first_level += towards_zero(self.level - self.first_level, 8)
            self.level = self.first_level
        if self.column % GROUP == 0:
            self.inputs = [512]


def magnitude(i: int, usual: int) -> int:
    e = i >> 4
    m = i % 16 + (16 if e else 0)
    s = max(e, 1) - usual + 22
    return min(m << s if s >= 0 else m >> -s, 2**38)


def predicted(fields: Fields, n: int, w: int, exponent_bits: int) -> list[int]:
    k = exponent_bits + 5
    half = 1 << (k - 1)
    usual = fields.ranged(0, 2**exponent_bits - 1, "the usual exponent")
    edges = [magnitude(b - half, usual) if b >= half else -magnitude(half - b, usual) for b in range(2**k + 1)]
    model = Model(fields)
    sums = list(accumulate((height**2 for height in fields.take(64)), initial=0))
    must(sums[64] > 0, "a curve is empty")
    curve = [each * (2**23 - half) // sums[64] for each in sums]
    code = Fields(fields.sized())
    low = Bits(fields.rest())

    def first(b: int) -> int:
        d = abs(edges[b] - centre)
        j, within = divmod(d * 2**24 // (d + 2 * spread), 2**18)
        t = curve[j] + ((curve[j + 1] - curve[j]) * within >> 18)
        return b + curve[64] + (-t if edges[b] < centre else t)

    state = code.u64()
    must(state >= 2**32, "a code starts with too small a state")
    numbers = []
    for _ in range(n):
        centre = model.centre()
        spread = model.spread()
        slot = state % 2**24
        b = bisect_right(range(2**k + 1), slot, key=first) - 1
        must(0 <= b < 2**k, "a slot belongs to no bin")
        state = (state >> 24) * (first(b + 1) - first(b)) + slot - first(b)
        if state < 2**32:
            state = state * 2**32 + code.u32()
        model.learn((edges[b] + edges[b + 1]) >> 1, centre)

        top = b - half if b >= half else 2**k - 1 - b
        numbers.append(top << (8 * w - k) | low.number(8 * w - k))

    must(state == 2**32, "a code ends in the wrong state")
    code.end()
    low.end()
    return numbers
