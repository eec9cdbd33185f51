"""What turns the statistics of the codec cm into a prediction (models.md, "Counters, maps and networks")."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from operator import mul
from typing import NamedTuple

from adaptive import clamp16, error, squash
from fields import clamp, wrap

INPUTS = 32


def log(x: int) -> int:
    e = x.bit_length() - 1
    f = (256 * x >> e) - 256
    return 256 * e + f + ((f * (256 - f) * 44 + 16384) >> 15)


STRETCH = [((log(2 * p + 1) - log(8191 - 2 * p)) * 20000 + 16384) >> 15 for p in range(4096)]


class Counter(NamedTuple):
    p: int = 2048
    uses: int = 0

    def after(self, bit: int, limit: int) -> "Counter":
        """This counter, once it has learnt a bit."""
        u = limit if self.uses == 15 else min(self.uses, limit)
        rate = 65536 // (3 + 2 * u)
        distance = 4095 - self.p if bit else self.p
        move = (distance * rate + 32767) // 32768
        return Counter(self.p + move if bit else self.p - move, min(self.uses + 1, 15))


@dataclass
class Rates:
    limit: int
    map_shift: int
    correction_shift: int
    mixer_rate: int
    final_rate: int


class Network:
    """A network with its maps. Each call of predict() is followed by one of learn()."""

    def __init__(self, counters: int, k: int, rates: Rates) -> None:
        """It takes so many counters, and its weights start as for k of them."""
        self.rates = rates
        self.counter_maps = [[squash(64 * (i % 64) - 2016) // 2 for i in range(1024)] for _ in range(counters)]
        self.matcher_maps = [[16384] * 1024 for _ in range(2)]
        first_weights = [24576 // (2 * k + 4)] * INPUTS
        self.mixers: list[defaultdict[Hashable, list[int]]] = [defaultdict(first_weights.copy) for _ in range(4)]
        self.final_mixer: defaultdict[Hashable, list[int]] = defaultdict(lambda: [16384] * 4)

    def predict(self, counters: list[Counter], matcher_cells: list[int], picks: Sequence[Hashable], final_pick: int) -> int:
        """Returns the logit, and keeps what led to it."""
        self.inputs = [256]
        self.cells: list[tuple[list[int], int]] = []
        for counter, its_map in zip(counters, self.counter_maps):
            cell = 64 * counter.uses + (STRETCH[counter.p] >> 6) + 32
            self.inputs += STRETCH[counter.p], STRETCH[its_map[cell] >> 3]
            self.cells.append((its_map, cell))
        for cell, its_map in zip(matcher_cells, self.matcher_maps):
            self.inputs += (its_map[cell] >> 5) - 512, STRETCH[its_map[cell] >> 3]
            self.cells.append((its_map, cell))
        self.inputs += [1] * (INPUTS - len(self.inputs))

        self.weights = [mixer[pick] for mixer, pick in zip(self.mixers, picks)]
        self.answers = [clamp(sum(map(mul, self.inputs, weights)) >> 14, -3071, 3071) for weights in self.weights]
        self.final_weights = self.final_mixer[final_pick]
        self.logit = clamp(sum(map(mul, self.answers, self.final_weights)) >> 16, -3071, 3071)
        return self.logit

    def learn(self, bit: int) -> None:
        for its_map, cell in self.cells:
            its_map[cell] += (32767 * bit - its_map[cell]) >> self.rates.map_shift
        for weights, answer in zip(self.weights, self.answers):
            step = error(bit, squash(answer)) * self.rates.mixer_rate >> 9
            weights[:] = [weight + ((x * step + 16384) >> 15) for weight, x in zip(weights, self.inputs)]
            if min(weights) < -32768 or max(weights) > 32767:  # rare, and clamping is slow
                weights[:] = map(clamp16, weights)
        step = error(bit, squash(self.logit)) * self.rates.final_rate >> 6
        for i, answer in enumerate(self.answers):
            self.final_weights[i] = wrap(self.final_weights[i] + ((answer * step + 32768) >> 16), 32)
