"""Codec 15, sound (sound.md)."""

from collections import deque
from collections.abc import Iterator
from itertools import accumulate

from bits import Bits
from errors import must
from fields import Fields, clamp, unfold, wrap
from symbols import LAST_END, Buckets, Rans

Channel = list[int]

PREDICTIONS = [[], [1], [2, -1], [3, -3, 1], [4, -6, 4, -1]]
BUCKETS = Buckets(0, [0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 2, 2, 3, 4, 4])


def unfold32(n: int) -> int:
    return unfold(n % 2**32)


def fold(n: int) -> int:
    return -2 * n - 1 if n < 0 else 2 * n


def at(channel: Channel, frame: int) -> int:
    return channel[frame] if 0 <= frame < len(channel) else 0


def unused_bits(bits: Bits) -> int:
    unused = bits.gamma() - 1
    must(unused < 32, "too many bits of a sample are unused")
    return unused


def lowest_first(data: bytes) -> Iterator[int]:
    return (byte >> place & 1 for byte in data for place in range(8))


def next_bit(stream: Iterator[int]) -> int:
    bit = next(stream, -1)
    must(bit >= 0, "a Rice code is cut short")
    return bit


class Rice:
    def __init__(self, fields: Fields) -> None:
        quotients = fields.sized()
        must(not quotients.endswith(b"\0"), "the quotients end in a 0")
        self.quotients = lowest_first(quotients)
        self.low_bits = lowest_first(fields.rest())
        self.last_class = 0

    def error(self, k: int) -> int:
        quotient = 0
        while not next_bit(self.quotients):
            quotient += 1
        return unfold32((quotient << k) + sum(next_bit(self.low_bits) << place for place in range(k)))

    def errors(self, bits: Bits, count: int) -> list[int]:
        errors: list[int] = []
        while len(errors) < count:
            self.last_class += bits.delta()
            must(0 <= self.last_class <= 32, "a class is out of range")
            errors += [self.error(self.last_class - 1) if self.last_class else 0 for _ in range(64)]
        return errors[:count]

    def end(self) -> None:
        must(not any(self.quotients) and not list(self.low_bits), "Rice codes are left over")


def difference_span(bits: Bits, rice: Rice, own: Channel, partner: Channel, count: int, width: int) -> None:
    unused, halves, order = unused_bits(bits), bits.number(2), bits.number(3)
    must(halves <= (2 if partner else 0) and order <= 4, "a fixed predictor is out of range")

    def share(sample: int) -> int:
        return wrap((sample >> unused) * halves, 32) >> 1

    sides = []
    for frame in range(len(own) - 4, len(own)):
        sides.append(wrap((wrap(at(own, frame), 8 * width) >> unused) - share(wrap(at(partner, frame), 8 * width)), 32))

    for error in rice.errors(bits, count):
        prediction = sum(weight * side for weight, side in zip(PREDICTIONS[order], reversed(sides)))
        sides.append(wrap(error + prediction, 32))
        own.append(wrap((sides[-1] + share(at(partner, len(own)))) << unused, 32))


def differences(fields: Fields, frames: int, count: int, width: int) -> list[Channel]:
    bits = Bits(fields.sized())
    rice = Rice(fields)
    channels: list[Channel] = [[] for _ in range(count)]
    for start in range(0, frames, 2048):
        for own, partner in zip(channels, [[], *channels]):
            difference_span(bits, rice, own, partner, min(2048, frames - start), width)
    rice.end()
    bits.end()
    return channels


class Table:
    def __init__(self, level: int) -> None:
        mean = (4 + level % 4) << (level // 4)
        left = 4096
        self.counts = [0] * 16
        for bucket, width in enumerate(BUCKETS.widths[:15]):
            for _ in range(1 << width):
                moved = left * 128 // (mean + 128)
                self.counts[bucket] += moved
                left -= moved
        self.counts[15] = left
        self.renew()

    def renew(self) -> None:
        total = sum(self.counts)
        scale = 32751 * 2**32 // total
        self.ends = [(below * scale >> 32) + i + 1 for i, below in enumerate(accumulate(self.counts[:15]))] + [LAST_END]
        self.countdown = total // 2048
        if total > 2**18:
            self.counts = [count // 2 for count in self.counts]

    def take_in(self, symbols: list[int]) -> None:
        for symbol in symbols:
            self.counts[symbol] += 64
        self.countdown -= 1
        if self.countdown == 0:
            self.renew()


def level_of(n: int) -> int:
    b = (n + 8).bit_length()
    return 4 * (b - 4) + ((n + 8) >> (b - 3)) % 4


def read_errors(bits: Bits, codes: list[Rans], tables: list[list[Table]], count: int) -> list[int]:
    quick = slow = waiting = 0
    numbers: list[int] = []
    while len(numbers) < count:
        level = level_of((quick + slow) // 2)
        shift = max(level - 28, 0) // 4
        table = tables[level - 4 * shift][clamp(level + 4 - level_of(slow), 0, 7)]

        symbols = [code.symbol(table.ends) for code in codes * 2]
        for code in codes:
            code.refill()

        for symbol in symbols:
            n = shift + BUCKETS.widths[symbol]
            number = BUCKETS.starts[symbol] << shift
            if symbol == 15:
                number += (bits.gamma() - 1) << n
            numbers.append((number + bits.number(n)) % 2**32)

        table.take_in(symbols)
        quick += (waiting >> 1) - (quick >> 1)
        slow += (waiting >> 4) - (slow >> 4)
        waiting = 64 * sum(numbers[-4:])
    return [unfold(number) for number in numbers[:count]]


class Filter:
    def __init__(self, bits: Bits) -> None:
        self.taps = 16 * bits.gamma()
        must(self.taps <= 16 * 128, "a filter has too many taps")
        self.rate = bits.number(10)

    def run(self, values: list[int]) -> Iterator[int]:
        weights = [0] * self.taps
        inputs = deque([0] * self.taps, maxlen=self.taps)
        for value in values:
            total = 2**19 + sum(wrap(weight >> 24, 32) * x for weight, x in zip(weights, inputs))
            output = wrap(value + (total >> 20), 32)
            yield output

            e = clamp(value, -(2**24), 2**24)
            power = self.taps + e * e + sum(x * x for x in inputs)
            size = abs(e) * 2**34 // power * self.rate
            gain = clamp(-size if e < 0 else size, -(2**31), 2**31 - 1)
            weights = [weight + gain * x for weight, x in zip(weights, inputs)]
            inputs.append(clamp(output, -(2**24), 2**24))


def read_weights(bits: Bits, most: int) -> list[int]:
    count = bits.number(6)
    must(count <= most, "a predictor has too many weights")
    precision, mean = 8, 2**20
    weights = []
    for i in range(count):
        if i < 4 or i % 4 == 0:
            precision += bits.delta()
            must(0 <= precision <= 20, "a precision is out of range")
        n = max((mean >> (21 - precision)).bit_length() - 1, 0)
        number = ((bits.gamma() - 1) << n) + bits.number(n)
        weights.append(wrap(unfold32(number) << (20 - precision), 32))
        mean = (mean + fold(weights[-1])) // 2
    return weights


def predict(bits: Bits, errors: list[int], partner: Channel) -> Channel:
    own: Channel = []
    while len(own) < len(errors):
        length = 256 << bits.number(3)
        unused = unused_bits(bits)
        own_weights = read_weights(bits, 32)
        partner_weights = read_weights(bits, 31) if partner else []

        for error in errors[len(own) : len(own) + length]:
            total = 2 ** (19 + unused) + sum(weight * x for weight, x in zip(own_weights, reversed(own)))
            total += sum(weight * at(partner, len(own) + unfold(i)) for i, weight in enumerate(partner_weights))
            own.append(wrap((error + (total >> (20 + unused))) << unused, 32))
    return own


def fitted(fields: Fields, frames: int, count: int, width: int) -> list[Channel]:
    codes = [Rans(fields.sized()), Rans(fields.sized())]
    bits = Bits(fields.rest())
    tables = [[Table(level) for _ in range(8)] for level in range(32)]

    channels: list[Channel] = []
    for channel in range(count):
        partner: Channel = []
        if channel:
            distance = bits.gamma() if channel > 1 else 1
            must(distance <= channel, "a partner lies before the first channel")
            partner = [wrap(sample, 8 * width) for sample in channels[-distance]]

        filter_count = bits.gamma() - 1
        must(filter_count <= 4, "a channel has too many filters")
        filters = [Filter(bits) for _ in range(filter_count)]
        errors = read_errors(bits, codes, tables, frames)
        for each in reversed(filters):
            errors = list(each.run(errors))
        channels.append(predict(bits, errors, partner))

    for code in codes:
        code.end()
    bits.end()
    return channels


def float_bits(x: int) -> int:
    n = abs(x) % 2**24
    if n == 0:
        return 0
    b = n.bit_length()
    return ((103 + b) << 23) + (n << (24 - b)) % 2**23 + (2**31 if x < 0 else 0)


def sound(body: bytes, size: int) -> bytes:
    fields = Fields(body)
    floats, method = divmod(fields.u8(), 2)
    width = fields.ranged(1, 4, "the size of a sample")
    flags = fields.u8()
    must(floats <= 1 and flags <= 3, "sound has an unknown method or flag")
    must(not floats or (width == 4 and not flags & 2), "these samples cannot be floats")
    count = fields.ranged(1, 65535, "the number of channels")
    segment_frames = fields.ranged(4096, 2**22, "the length of a segment")
    out = bytearray(fields.sized())
    must(len(out) <= size, "the lead is too long")

    all_frames, trail = divmod(size - len(out), width * count)
    inverted = 1 << (8 * width - 1) if flags & 2 else 0
    for start in range(0, all_frames, segment_frames):
        frames = min(segment_frames, all_frames - start)
        segment = Fields(fields.sized())
        channels = (fitted if method else differences)(segment, frames, count, width)
        for frame in zip(*channels):
            for sample in map(float_bits, frame) if floats else frame:
                out += (sample % 2 ** (8 * width) ^ inverted).to_bytes(width, "big" if flags & 1 else "little")

    out += fields.take(trail)
    fields.end()
    return bytes(out)
