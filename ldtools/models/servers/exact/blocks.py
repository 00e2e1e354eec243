"""The rates of a queue with phases, by the number of customers present, which is called the level.

Within a level, a state is the number of servers in each phase of service, and the arrivals' phase. The counts are
listed by how many servers are beyond the first phase, so the states of each level are the first of the next level's.
Time is measured in mean service times.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ldtools.arrivals.dynamics import PhaseProcess
from ldtools.arrivals.process import dynamics_of
from ldtools.core.description import row_sums
from ldtools.models.servers.exact import batches
from ldtools.models.servers.model import Queue
from ldtools.numerics.arrays import Array


def arrival_phases(queue: Queue) -> PhaseProcess | None:
    dynamics = dynamics_of(queue.arrivals)
    return dynamics.markovian if dynamics else None


def configurations(busy: int, phases: int) -> int:
    """The ways to spread busy servers over the phases."""
    return math.comb(busy + phases - 1, phases - 1)


def kron(outer: Array, inner: Array) -> Array:
    """np.kron, without its overhead."""
    if inner.size == 1:
        return outer * inner
    return (outer[:, None, :, None] * inner[:, None]).reshape(len(outer) * len(inner), -1)


class Service(NamedTuple):
    initial: Array
    generator: Array
    exits: Array


class Servers:
    """Rates between the configurations of the busy servers."""

    def __init__(self, queue: Queue) -> None:
        phase_type = queue.service.phase_type()
        assert phase_type is not None
        initial, generator = phase_type
        unit = queue.service.mean
        exits = -np.array(row_sums(generator)) * unit
        self.service = service = Service(initial, generator * unit, exits)
        self.count, self.phases = queue.servers, len(initial)
        later = range(1, self.phases)
        most = queue.servers if later else 0
        # A configuration is the sorted tuple of the phases of the servers beyond the first phase.
        listed = [each for size in range(most + 1) for each in itertools.combinations_with_replacement(later, size)]
        index = {each: k for k, each in enumerate(listed)}
        self._beyond_first = np.array([len(each) for each in listed])
        # The first two are for one server in the first phase, and the others for all those beyond it.
        self._first_moves, self._starts, self._later_moves, self._later_ends = np.zeros((4, len(listed), len(listed)))

        def joined(others: tuple[int, ...], phase: int) -> int:
            return index[tuple(sorted((*others, phase))) if phase else others]

        targets = [np.flatnonzero(row > 0).tolist() for row in service.generator]
        for k, each in enumerate(listed):
            for phase in np.flatnonzero(initial).tolist():
                if not phase or len(each) < most:
                    self._starts[k, joined(each, phase)] = initial[phase]
            for target in targets[0] if len(each) < most else ():
                self._first_moves[k, joined(each, target)] = service.generator[0, target]
            for phase in set(each):
                place, servers = each.index(phase), each.count(phase)
                others = each[:place] + each[place + 1 :]
                self._later_ends[k, index[others]] = servers * exits[phase]
                for target in targets[phase]:
                    self._later_moves[k, joined(others, target)] = servers * service.generator[phase, target]

    def size(self, level: int) -> int:
        return configurations(min(level, self.count), self.phases)

    def moves(self, level: int) -> Array:
        """Changes of phase."""
        busy, size = min(level, self.count), self.size(level)
        in_first = busy - self._beyond_first[:size, None]
        return in_first * self._first_moves[:size, :size] + self._later_moves[:size, :size]

    def starts(self, level: int) -> Array:
        """The chances by which one more customer changes the configuration, while a server is free."""
        return self._starts[: self.size(level), : self.size(level + 1)]

    def ends(self, level: int) -> Array:
        """Departures, after which a customer who waits takes the server."""
        if level > self.count:
            return self.ends(self.count) @ self.starts(self.count - 1)
        fewer = self.size(level - 1)
        rates = self._later_ends[: self.size(level), :fewer].copy()
        rates.ravel()[: fewer * fewer : fewer + 1] += (level - self._beyond_first[:fewer]) * self.service.exits[0]
        return rates


class Blocks:
    """Rates between states. The diagonals of rates within a level mean nothing."""

    def __init__(self, queue: Queue) -> None:
        process = arrival_phases(queue)
        assert process is not None
        self.servers = Servers(queue)
        self.arriving = process.arriving * queue.service.mean
        batch = queue.arrivals.batch
        self.filled = math.exp(batch.log_survival(0.0)) if batch else 1.0  # the chance that a batch is not empty
        self._silent = (
            np.maximum(process.silent, 0.0) * queue.service.mean + batches.empty_chance(queue) * self.arriving
        )
        self._same_phase = np.eye(len(self.arriving))
        self._epoch_rates = self.arriving.sum(axis=1)

    def within(self, level: int) -> Array:
        moves = self.servers.moves(level)
        return self.lifted(moves) + kron(np.eye(len(moves)), self._silent)

    def epochs(self, level: int) -> Array:
        """Of arrival, before the customers enter."""
        return kron(np.eye(self.servers.size(level)), self.arriving)

    def epoch_rates(self, level: int) -> Array:
        return np.tile(self._epoch_rates, self.servers.size(level))

    def down(self, level: int) -> Array:
        return self.lifted(self.servers.ends(level))

    def lifted(self, rates: Array) -> Array:
        """Rates between configurations, as rates between states."""
        return kron(rates, self._same_phase)

    def seen(self, weights: Array) -> Array:
        """The rate of arrival epochs in each configuration, from weights of the states along the last axis."""
        return weights.reshape(*weights.shape[:-1], -1, len(self.arriving)) @ self._epoch_rates
