"""A queue's Markov chain, written out state by state and solved densely."""

import collections
import functools

import numpy as np
from scipy import linalg

from ldtools.numerics.markov import stationary


def _explore(starts, moves):
    """The states that can be reached, and the rates between them."""
    states, rates = list(starts), {}
    index = {state: k for k, state in enumerate(states)}
    for state in states:
        for target, rate in moves(state):
            if rate > 0 and target != state:
                if target not in index:
                    index[target] = len(states)
                    states.append(target)
                key = index[state], index[target]
                rates[key] = rates.get(key, 0.0) + rate
    matrix = np.zeros((len(states), len(states)))
    for key, rate in rates.items():
        matrix[key] = rate
    return states, matrix


class Chain:
    """A state is the arrivals' phase, the phases of those in service, and the number waiting."""

    def __init__(self, silent, arriving, sizes, service, servers, room):
        self.silent, self.arriving, self.sizes = np.array(silent), np.array(arriving), sizes
        self.initial, self.generator = service.phase_type()
        self.servers, self.room = servers, room
        states, rates = _explore([(0, (), 0)], self._moves)
        weights = stationary(rates) * [self.arriving[phase].sum() for phase, _, _ in states]
        self.found = list(zip(states, weights / weights.sum(), strict=True))

    def _enter(self, busy, waiting):
        if len(busy) == self.servers:
            return [((busy, min(waiting + 1, self.room)), 1.0)]
        return [((tuple(sorted((*busy, k))), waiting), p) for k, p in enumerate(self.initial) if p]

    @functools.cache  # noqa: B019
    def _after(self, busy, waiting, count):
        if not count:
            return {(busy, waiting): 1.0}
        law = collections.Counter()
        for before, p in self._after(busy, waiting, count - 1).items():
            for after, q in self._enter(*before):
                law[after] += p * q
        return law

    def _service(self, busy):
        """The others and None for a departure, or the new phases and True."""
        for k, phase in enumerate(busy):
            others = busy[:k] + busy[k + 1 :]
            yield others, None, -self.generator[phase].sum()
            for target, rate in enumerate(self.generator[phase]):
                yield tuple(sorted((*others, target))), True, rate

    def _moves(self, state):
        phase, busy, waiting = state
        for target in range(len(self.silent)):
            yield (target, busy, waiting), self.silent[phase, target]
            for size, p in self.sizes.items():
                for after, q in self._after(busy, waiting, size).items():
                    yield (target, *after), self.arriving[phase, target] * p * q
        for now, stays, rate in self._service(busy):
            for after, p in [((now, waiting), 1.0)] if stays or not waiting else self._enter(now, waiting - 1):
                yield (phase, *after), rate * p

    def loss(self):
        lost = sum(
            weight * p * max(len(busy) + waiting + size - self.servers - self.room, 0)
            for (_, busy, waiting), weight in self.found
            for size, p in self.sizes.items()
        )
        return lost / sum(size * p for size, p in self.sizes.items())

    def backlog(self, level):
        """The tail and the excess."""
        over = [(len(busy) + waiting - level, weight) for (_, busy, waiting), weight in self.found]
        return sum(weight for by, weight in over if by > 0), sum(by * weight for by, weight in over if by > 0)

    def _admitted(self):
        law = collections.Counter()
        for (_, busy, waiting), weight in self.found:
            for before in range(min(max(self.sizes), self.servers + self.room - len(busy) - waiting)):
                there = sum(p for size, p in self.sizes.items() if size > before)
                for (now, ahead), q in self._after(busy, waiting, before).items():
                    law[(now, ahead) if len(now) == self.servers else "start"] += weight * there * q
        return law

    def delay(self, level, with_service):
        """The tail and the excess, by following one customer."""
        start = [(k, p) for k, p in enumerate(self.initial)] if with_service else [("done", 1.0)]

        def moves(state):
            if isinstance(state, int):
                yield "done", -self.generator[state].sum()
                yield from enumerate(self.generator[state])
            elif state != "done":
                busy, ahead = state
                for now, stays, rate in self._service(busy):
                    onwards = [((now, ahead), 1.0)] if stays else self._enter(now, ahead - 1) if ahead else start
                    yield from ((after, rate * p) for after, p in onwards)

        law = self._admitted()
        total, at_once = sum(law.values()), law.pop("start")
        for state, p in start:
            law[state] += at_once * p
        states, rates = _explore(dict.fromkeys(["done", *law]), moves)
        generator = (rates - np.diag(rates.sum(axis=1)))[1:, 1:]
        left = np.array([law[state] for state in states[1:]]) @ linalg.expm(generator * level) / total
        return left.sum(), left @ np.linalg.solve(-generator, np.ones(len(left)))
