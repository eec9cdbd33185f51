"""Codec 11, cm (models.md)."""

from collections import defaultdict
from dataclasses import dataclass, field

from adaptive import REFUTED, K, Matcher, Node, clamp16, error, hashed, read_tree, recent, squash
from bits import Bits, RangeDecoder
from fields import Fields, rotate_left
from network import Counter, Network, Rates
from tokens import read_tokens


class Context:
    def __init__(self, fields: Fields) -> None:
        self.mask = fields.varint()
        feature_set = fields.ranged(0, 4095, "a set of features")
        self.features = [number for number in range(12) if feature_set >> number & 1]

    def hash(self, recent: int, features: list[int]) -> int:
        h = (recent & self.mask) * K % 2**64
        for number in self.features:
            h = (rotate_left(h, 23, 64) ^ features[number]) * K % 2**64
        return h


def new_counters() -> list[Counter]:
    return [Counter()] * 16


@dataclass
class Slot:
    tag: int = 0
    counters: list[Counter] = field(default_factory=new_counters)


class Model:
    def __init__(self, fields: Fields) -> None:
        self.tokens = read_tokens(fields)
        n = fields.ranged(1, 13, "the number of contexts")
        self.contexts = [Context(fields) for _ in range(n)]
        self.selector, self.corrector = Context(fields), Context(fields)
        self.lines = fields.ranged(1, 3 * 2**23, "lines")
        matcher_bits = fields.ranged(1, 24, "the matchers' bits")
        self.matchers = [Matcher(fields.ranged(1, 64, "a span"), matcher_bits) for _ in range(2)]
        self.skip = fields.ranged(1, 2**28, "skip")
        self.rates = Rates(
            limit=fields.ranged(1, 255, "limit"),
            map_shift=fields.ranged(1, 15, "the map shift"),
            correction_shift=fields.ranged(1, 15, "the correction shift"),
            mixer_rate=fields.ranged(1, 255, "the mixer rate"),
            final_rate=fields.ranged(1, 255, "the final rate"),
        )
        bits = Bits(fields.rest())
        self.root = read_tree(bits)
        self.decoder = RangeDecoder(bits.rest())

        self.flag_network = Network(min(n, 6), 6, self.rates)
        self.flag_counters: defaultdict[int, Counter] = defaultdict(Counter)
        self.network = Network(n, n, self.rates)
        self.table: defaultdict[int, tuple[Slot, Slot]] = defaultdict(lambda: (Slot(), Slot()))
        self.corrections = [0] * 65536
        self.after_one = [0] * 256
        self.after_two = [0] * 65536
        self.out = bytearray()

    def leader(self) -> Matcher:
        first, second = self.matchers
        return second if second.len > first.len else first

    def features(self) -> list[int]:
        leader, last = self.leader(), recent(self.out)
        match = 256 + leader.predicted if leader.len > 0 else 0
        return [*self.tokens.features(), match, self.after_one[last % 256], self.after_two[last % 65536]]

    def output(self, b: int) -> None:
        last = recent(self.out)
        for followers, before in (self.after_one, last % 256), (self.after_two, last % 65536):
            followers[before] = (256 * followers[before] + b) % 65536
        self.out.append(b)
        for matcher in self.matchers:
            matcher.take_in(self.out)
        self.tokens.take_in(self.out)

    def byte(self) -> int:
        last, features = recent(self.out), self.features()
        hashes = [context.hash(last, features) for context in self.contexts]
        states = [matcher.state() for matcher in self.matchers]
        if self.leader().len >= self.skip:
            q = self.leader().predicted
            agree = [matcher.predicted == q for matcher in self.matchers]
            if self.flag(q, hashes[:6], states, agree):
                return q
            states = [REFUTED if agrees else state for state, agrees in zip(states, agree)]
        selection = hashed(self.selector.hash(last, features), 8)
        return self.path(hashes, states, selection, hashed(self.corrector.hash(last, features), 16))

    def flag(self, q: int, hashes: list[int], states: list[int], agree: list[bool]) -> int:
        places = [hashed(rotate_left(h, 32, 64) ^ (256 * i + q), 19) for i, h in enumerate(hashes)]
        counters = [self.flag_counters[place] for place in places]
        (s0, s1), (a0, a1) = states, agree
        picks = q, 2 * s0 + a1, 2 * s1 + a0, recent(self.out) % 256
        bit = self.decoder.bit(squash(self.flag_network.predict(counters, [2 * s0 + a0, 2 * s1 + a1], picks, 0)))
        self.flag_network.learn(bit)
        for place, counter in zip(places, counters):
            self.flag_counters[place] = counter.after(bit, self.rates.limit)
        return bit

    def claim(self, i: int, h: int, node: Node) -> Slot:
        x = ((h ^ h >> 29) + 256 * i + node.number) * 0xD6E8FEB86659FD93 % 2**64
        first, second = self.table[(x >> 32) * self.lines >> 32]
        tag = (x >> 16) % 65536
        for slot in first, second:
            if slot.tag == tag:
                return slot
        slot = second if second.counters[1].uses < first.counters[1].uses else first
        slot.tag, slot.counters = tag, new_counters()
        return slot

    def path(self, hashes: list[int], states: list[int], selection: int, correction_base: int) -> int:
        node, steps = self.root, 0
        while isinstance(node, Node):
            if steps % 4 == 0:
                slots = [self.claim(i, h, node) for i, h in enumerate(hashes)]
                index = 1
            counters = [slot.counters[index] for slot in slots]
            logit = self.logit(node, min(steps, 7), counters, states, selection)
            bit = self.corrected_bit(logit, (correction_base + node.number) % 65536)
            self.network.learn(bit)
            for slot, counter in zip(slots, counters):
                slot.counters[index] = counter.after(bit, self.rates.limit)
            node, steps, index = node.children[bit], steps + 1, 2 * index + bit
        return node

    def logit(self, node: Node, depth: int, counters: list[Counter], states: list[int], selection: int) -> int:
        expects = [node.side(matcher.predicted) if state else 0 for matcher, state in zip(self.matchers, states)]
        cells = [8 * state + side + (4 if depth == 0 else 0) if side else 0 for state, side in zip(states, expects)]
        strength = 6 if states[0] == REFUTED else (states[0] + 23) % 24 // 4
        used = sum(counter.uses > 0 for counter in counters)
        picks = node.number, (depth, *expects, strength), (depth, used), (depth, selection)
        return self.network.predict(counters, cells, picks, node.number)

    def corrected_bit(self, logit: int, cell: int) -> int:
        p = squash(logit + (self.corrections[cell] >> 4))
        bit = self.decoder.bit(p)
        self.corrections[cell] = clamp16(self.corrections[cell] + (((error(bit, p) >> self.rates.correction_shift) + 1) >> 1))
        return bit


def cm(body: bytes, size: int) -> bytes:
    model = Model(Fields(body))
    while len(model.out) < size:
        model.output(model.byte())
    model.decoder.end()
    return bytes(model.out)
