"""The levels of a picture's channels (picture.md, from "Steps" on)."""

from bisect import bisect_right
from dataclasses import dataclass
from itertools import accumulate

from bits import Bits
from errors import must
from fields import Fields, unfold, wrap

LANES = 16
SLOTS = 4096
MIN_STATE = 1 << 16
SLICE_BEFORE = 4


def clamp(n: int) -> int:
    return max(-32768, min(n, 32767))


def mean(a: int, b: int) -> int:
    return (a + b + 1) // 2


def scale(a: int, b: int) -> int:
    return (a * b + (1 << 14)) >> 15


def apart(a: int, b: int) -> int:
    return clamp(abs(a - b))


def log(a: int) -> int:
    k = a.bit_length() - 1
    return 256 * (k - 1) + (256 * a >> k)


class Steps:
    """Where the lanes are."""

    def __init__(self, width: int, rows: int, slice_rows: int) -> None:
        self.width = width
        self.rows = rows
        self.height = min(slice_rows or rows, rows)
        self.padded_height = self.height + -self.height % LANES
        self.period = max(width + 6, 72)
        self.has_slices = rows > self.height
        self.slice_steps = self.period * self.padded_height // LANES

        slices, row = divmod(rows - 1, self.height)
        count = ((slices * self.padded_height + row) // LANES + 1) * self.period + 60
        self.count = count + -count % 16

    def column(self, t: int, lane: int) -> int:
        return (t - 4 * lane) % self.period - 3

    def sample(self, t: int, lane: int) -> int | None:
        """The place of the sample among those of its channel; None for filler."""
        u = t - 4 * lane
        slices, row = divmod(LANES * (u // self.period) + lane, self.padded_height)
        x = self.column(t, lane)
        y = slices * self.height + row
        if u >= 0 and row < self.height and 0 <= x < self.width and y < self.rows:
            return y * self.width + x
        return None


class Sheet:
    def __init__(self, steps: Steps, repeats_first_row: bool) -> None:
        self.steps = steps
        self.repeats_first_row = repeats_first_row
        self.cells = [[0] * LANES for _ in range(steps.count)]

    def at(self, t: int, lane: int, dx: int, dy: int) -> int:
        t += dx + 4 * dy
        lane += dy
        d = self.steps.period - 64
        if lane < 0 and self.repeats_first_row and t < d + 48:
            lane = 0
        elif lane < 0:
            t, lane = t - d, lane + LANES
        elif lane >= LANES:
            t, lane = t + d, lane - LANES
        return self.cells[t][lane] if 0 <= t < self.steps.count else 0

    def near(self, t: int, lane: int) -> int:
        return mean(self.at(t, lane, -1, 0), mean(self.at(t, lane, 0, -1), self.at(t, lane, 1, -1)))

    def learn(self, t: int, lane: int, error: int, rate: int) -> None:
        near = self.near(t, lane)
        self.cells[t][lane] = near + scale(error - near, rate)

    def fill(self, t: int, lane: int) -> None:
        leads_row = self.steps.column(t, lane) < 0
        self.cells[t][lane] = self.at(t, lane, 1, -1) if leads_row else self.at(t, lane, -1, 0)


class Model:
    """With its tables."""

    def __init__(self, bits: Bits, earlier_channels: int, has_slices: bool) -> None:
        self.taps = []
        for _ in range(bits.number(6)):
            source, place = divmod(bits.number(8), 49)
            dx, dy = place % 7 - 3, place // 7 - 3
            if source == 0:
                must((dy, dx) < (0, 0), "a tap looks ahead")
            else:
                must(source <= earlier_channels or (source == SLICE_BEFORE and has_slices), "a tap has no source")
            self.taps.append((source, dx, dy))

        count = 1 << bits.number(2)
        shift = bits.number(4)
        self.predictors = [[bits.delta() << shift for _ in self.taps] for _ in range(count)]
        must(all(clamp(w) == w for weights in self.predictors for w in weights), "a weight is out of range")

        self.rate = bits.number(4)
        self.sharpness = bits.number(8)
        self.clue_weights = [bits.number(7) for _ in range(6)]
        self.floor = bits.number(3)
        self.resolution = bits.number(2) + 1
        self.fine = bits.number(5)
        must(self.fine <= 22, "a model has too many fine grades")
        self.tables = read_tables(bits)

    def blend(self, guesses: list[int], records: list[int]) -> tuple[int, int]:
        """Returns the blend and the spread."""
        if len(guesses) == 1:
            return guesses[0], 0
        badnesses = [log(clamp(record + 1)) for record in records]
        says = []
        for badness in badnesses:
            behind = min(badness - min(badnesses), 32767 // max(self.sharpness, 1))
            root = 32767 - behind * self.sharpness
            says.append(scale(scale(root, root), scale(root, root)))
        inverse = (4094 << 15) // sum(say >> 3 for say in says)
        shares = [scale(say, inverse) for say in says]

        change = 0
        for guess, share in zip(guesses, shares, strict=True):
            change = clamp(change + scale(clamp(guess - guesses[0]), share))
        g = clamp(guesses[0] + change)
        return g, clamp(sum(scale(apart(guess, g), share) for guess, share in zip(guesses, shares, strict=True)))

    def context(self, clues: list[int], eighths: int) -> int:
        weighted = sum(scale(clue, 256 * weight) for clue, weight in zip(clues, self.clue_weights, strict=True))
        grade = (log(clamp((1 << self.floor) + weighted)) - 256 * self.floor) * self.resolution >> 8
        return 1 + grade + 3 * min(grade, self.fine) + (eighths if grade < self.fine else 0)


def read_tables(bits: Bits) -> dict[int, list[int]]:
    """By context: the first slot of each token, and then the end of the last."""
    tables = {}
    tokens = 1
    for context in range(1, bits.number(7) + 1):
        tokens += bits.delta()
        must(0 <= tokens <= 60, "a table has too many tokens")
        roots = list(accumulate(bits.delta() for _ in range(tokens)))[::-1]
        if not roots:
            continue
        must(roots[-1] != 0 and all(0 <= root < 4096 for root in roots), "a root is out of range")
        total = sum(root * root for root in roots)
        slots = [max((SLOTS * root * root + total // 2) // total, min(root, 1)) for root in roots]
        slots[roots.index(max(roots))] += SLOTS - sum(slots)
        tables[context] = [0, *accumulate(slots)]
    return tables


class Code:
    def __init__(self, data: bytes) -> None:
        self.fields = Fields(data)
        self.states = [self.fields.u32() for _ in range(LANES)]
        must(min(self.states) >= MIN_STATE, "a state starts too small")

    def refill(self) -> None:
        for lane, state in enumerate(self.states):
            if state < MIN_STATE:
                self.states[lane] = state << 16 | int.from_bytes(self.fields.take(2), "little")

    def ranks(self, tables: dict[int, list[int]]) -> dict[int, int]:
        """One step. Both dictionaries go by lane."""
        tokens = {}
        for lane, starts in tables.items():
            high, slot = divmod(self.states[lane], SLOTS)
            token = tokens[lane] = bisect_right(starts, slot) - 1
            self.states[lane] = (starts[token + 1] - starts[token]) * high + slot - starts[token]
        self.refill()

        ranks = {}
        for lane, token in tokens.items():
            b = max(token // 4 - 1, 0)
            self.states[lane], plain = divmod(self.states[lane], 1 << b)
            ranks[lane] = (token - 4 * b << b) + plain
        self.refill()
        return ranks

    def end(self) -> None:
        must(self.states == [MIN_STATE] * LANES, "a state does not end where it should")
        self.fields.end()


@dataclass
class Forecast:
    guesses: list[int]
    g: int
    nearest: int
    context: int


class Channel:
    def __init__(self, steps: Steps, model: Model, f: int, earlier: list["Channel"]) -> None:
        self.steps = steps
        self.model = model
        self.f = f
        self.earlier = earlier
        self.values = Sheet(steps, repeats_first_row=True)
        self.errors = Sheet(steps, repeats_first_row=True)
        self.wider = Sheet(steps, repeats_first_row=False)
        self.records = [Sheet(steps, repeats_first_row=False) for _ in model.predictors]

    def tap(self, t: int, lane: int, source: int, dx: int, dy: int) -> int:
        if source == SLICE_BEFORE:
            return self.values.at(t - self.steps.slice_steps, lane, dx, dy)
        channel = self.earlier[-source] if source else self
        return channel.values.at(t, lane, dx, dy)

    def error_before(self, t: int, lane: int, dx: int, dy: int) -> int:
        if self.earlier:
            return self.earlier[-1].errors.at(t, lane, dx, dy)
        return self.errors.at(t - self.steps.slice_steps, lane, dx, dy) if self.steps.has_slices else 0

    def forecast(self, t: int, lane: int) -> Forecast:
        taps = [self.tap(t, lane, *tap) for tap in self.model.taps]
        guesses = []
        for weights in self.model.predictors:
            total = 2048 + sum(weight * tap for weight, tap in zip(weights, taps, strict=True))
            guesses.append(clamp(wrap(total, 32) >> 12))
        g, spread = self.model.blend(guesses, [record.near(t, lane) for record in self.records])

        clues = [
            self.error_before(t, lane, 0, 0),
            mean(self.error_before(t, lane, 1, 0), self.error_before(t, lane, 0, 1)),
            mean(self.errors.at(t, lane, -1, -1), self.errors.at(t, lane, 1, -1)),
            self.wider.near(t, lane),
            mean(self.errors.at(t, lane, -1, 0), self.errors.at(t, lane, 0, -1)),
            spread,
        ]
        nearest = clamp(g + (1 << self.f) // 2) >> self.f << self.f
        eighths = min(8 * abs(g - nearest) >> self.f, 3)
        return Forecast(guesses, g, nearest, self.model.context(clues, eighths))

    def learn(self, t: int, lane: int, forecast: Forecast, value: int) -> None:
        error = apart(value, forecast.g)
        self.values.cells[t][lane] = value
        self.errors.cells[t][lane] = error
        self.wider.learn(t, lane, error, 4096)
        for record, guess in zip(self.records, forecast.guesses, strict=True):
            record.learn(t, lane, apart(value, guess), 2048 * self.model.rate)

    def decode(self, code: Code) -> list[int]:
        """Returns the levels, row by row."""
        levels = [0] * (self.steps.width * self.steps.rows)
        for t in range(self.steps.count):
            places = [self.steps.sample(t, lane) for lane in range(LANES)]
            forecasts = {lane: self.forecast(t, lane) for lane, place in enumerate(places) if place is not None}
            must(all(each.context in self.model.tables for each in forecasts.values()), "a context has no table")
            ranks = code.ranks({lane: self.model.tables[each.context] for lane, each in forecasts.items()})

            for lane, place in enumerate(places):
                if place is None:
                    for sheet in (self.values, self.errors, self.wider, *self.records):
                        sheet.fill(t, lane)
                    continue
                forecast = forecasts[lane]
                difference = unfold(ranks[lane]) * (-1 if forecast.g > forecast.nearest else 1)
                value = wrap(forecast.nearest + (difference << self.f), 16)
                self.learn(t, lane, forecast, value)
                levels[place] = (value + 32768) >> self.f
        return levels


def decode_levels(data: bytes, steps: Steps, fraction_bits: list[int]) -> list[list[int]]:
    """The levels of the coded channels, given each one's f, from their models, tables and code."""
    bits = Bits(data)
    models = [Model(bits, earlier, steps.has_slices) for earlier in range(len(fraction_bits))]
    code = Code(bits.rest())

    channels: list[Channel] = []
    levels = []
    for model, f in zip(models, fraction_bits, strict=True):
        channels.append(Channel(steps, model, f, channels.copy()))
        levels.append(channels[-1].decode(code))
    code.end()
    return levels
