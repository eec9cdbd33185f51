"""The codec for pictures: its segments, and the words that levels stand for (picture.md)."""

from dataclasses import dataclass
from itertools import accumulate

from bits import Bits
from canvas import Steps, decode_levels
from classic import zstd
from errors import must
from fields import Fields

CONSTANT, PALETTE = 0, 1
MANTISSA_BITS = {4: 23, 8: 52}


@dataclass
class Raster:
    word_bytes: int
    big_endian: bool
    channels: int
    width: int
    padding: int
    slice_rows: int

    def row_bytes(self) -> int:
        return self.width * self.channels * self.word_bytes + self.padding


class Mapping:
    """How the levels of one channel stand for its words."""

    def __init__(self, extras: Fields, word_bytes: int) -> None:
        self.word_bytes = word_bytes
        self.f = extras.ranged(0, 8, "f")
        self.kind = extras.ranged(0, 2, "a channel's kind")
        if self.kind == CONSTANT:
            self.palette = [extras.varint()]
        elif self.kind == PALETTE:
            count = extras.ranged(1, 65536, "a palette's size")
            self.palette = list(accumulate(extras.signed() for _ in range(count)))
        elif word_bytes <= 2:
            self.low = extras.ranged(0, 65535, "the lowest word")
        else:
            self.is_float = extras.ranged(0, int(word_bytes in MANTISSA_BITS), "the kind of number") == 1
            self.e = extras.ranged(0, 2047 if self.is_float else 8 * word_bytes - 15, "e")
            self.low = extras.signed()
            must(abs(self.low) <= 2**56, "a scale starts too far out")

    def word(self, level: int, noise: Bits, outliers: Fields) -> int:
        if self.kind in (CONSTANT, PALETTE):
            must(level < len(self.palette), "a level is outside its palette")
            return self.palette[level]
        n = self.low + level
        if self.word_bytes <= 2:
            return n
        if level in (0, 65535 >> self.f) or (self.is_float and abs(n) == 1):
            return int.from_bytes(outliers.take(self.word_bytes), "little")
        if not self.is_float:
            return (n << self.e) + noise.number(self.e)
        if n == 0:
            return 0

        m = MANTISSA_BITS[self.word_bytes]
        sign = 1 << (8 * self.word_bytes - 1)
        q = abs(n) - 1
        k = q.bit_length() - 1
        must(k <= m and (self.e + k) << m < sign, "a level is no float")
        mantissa = (q - (1 << k)) << (m - k) | noise.number(m - k)
        return (sign if n < 0 else 0) | (self.e + k) << m | mantissa


def segment(body: bytes, raster: Raster, rows: int) -> bytes:
    fields = Fields(body)
    size = fields.ranged(0, 255 + 4 * rows * raster.row_bytes(), "the size of the extras")
    stored = fields.sized()
    extras = Fields(stored if len(stored) == size else zstd(stored, size))
    must(extras.left() == size, "the extras have the wrong size")
    noise = Bits(fields.sized())

    has_colour = raster.channels >= 3
    added_green = extras.ranged(0, int(has_colour and raster.word_bytes == 1), "the colour transform")
    mappings = [Mapping(extras, raster.word_bytes) for _ in range(raster.channels)]
    paddings = [extras.take(raster.padding) for _ in range(rows)]

    order = ([1, 0, 2, 3] if has_colour else [0, 1])[: raster.channels]
    coded = [channel for channel in order if mappings[channel].kind != CONSTANT]
    steps = Steps(raster.width, rows, raster.slice_rows)
    decoded = decode_levels(fields.rest(), steps, [mappings[channel].f for channel in coded])
    levels = dict(zip(coded, decoded, strict=True))

    planes = []
    for channel, mapping in enumerate(mappings):
        own = levels.get(channel) or [0] * (raster.width * rows)
        planes.append([mapping.word(level, noise, extras) for level in own])
    noise.end()
    extras.end()
    if added_green:
        for channel in (0, 2):
            planes[channel] = [word - green for word, green in zip(planes[channel], planes[1], strict=True)]

    out = bytearray()
    for y, padding in enumerate(paddings):
        for place in range(y * raster.width, (y + 1) * raster.width):
            for plane in planes:
                word = plane[place] % (1 << 8 * raster.word_bytes)
                out += word.to_bytes(raster.word_bytes, "big" if raster.big_endian else "little")
        out += padding
    return bytes(out)


def picture(body: bytes, size: int) -> bytes:
    fields = Fields(body)
    raster = Raster(
        word_bytes=fields.ranged(1, 8, "a word's width"),
        big_endian=fields.ranged(0, 1, "the byte order") == 1,
        channels=fields.ranged(1, 4, "the number of channels"),
        width=fields.ranged(1, 65000, "the width"),
        padding=fields.ranged(0, 65536, "the padding"),
        slice_rows=fields.ranged(0, 32000, "a slice's height"),
    )
    must(not 1 <= raster.slice_rows <= 16, "a slice is too low")
    segment_rows = fields.ranged(1, 32000, "a segment's height")
    steps = Steps(raster.width, segment_rows, raster.slice_rows).count
    must(raster.channels * steps <= 2**19, "a segment has too many steps")

    rows, rest = divmod(size, raster.row_bytes())
    end = fields.take(rest)
    out = bytearray()
    for first in range(0, rows, segment_rows):
        out += segment(fields.sized(), raster, min(segment_rows, rows - first))
    fields.end()
    return bytes(out) + end
