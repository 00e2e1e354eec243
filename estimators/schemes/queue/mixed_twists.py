"""Twists for each way in which a walk may reach a level, where the Lundberg root describes only one of them.

The root belongs to the way that wins as the level grows without bound, such as a rare burst or a rare slow branch of
the service law. At a given level the likeliest way may do without that, or use it only once. So twists are proposed

    for the arrivals without the states that the last twist favours, one after another;
    for leaving those states shortly before the level;
    for service times and batches up to each of many caps, with a few from beyond the cap;
    and below the root, for levels that a short run of moves can reach. A bounded wait has only these.

They are only candidates, of which a pilot run keeps a few.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from estimators.schemes.queue.mixed_kernel import Targets
from estimators.schemes.queue.mixed_model import CutModel, Part, Twisted, geometric
from estimators.schemes.queue.scores import Change
from estimators.schemes.queue.tables import chain_of, log_perron_vector
from ldtools.core.description import derived
from ldtools.errors import NoMethodError
from ldtools.laws import Law, measure
from ldtools.models.queue import lundberg
from ldtools.models.queue.bounded import greatest_work
from ldtools.models.queue.workload import Workload
from ldtools.numerics.arrays import Array, exp, log, log_sum
from ldtools.numerics.roots import solve_one

# Of the greatest weight under the root's twist to the mean one, which bounds the SCV. Beyond it, paths that matter
# may be too rare to show in the error bar.
_MOST_WEIGHT_RATIO = 100
_LOG_SELDOM = -12  # a share of the twisted work; so few walks end with one of the largest jumps that they do not count

_STEEPEST = 100  # the greatest twist, over the mean service time or the room between the level and a bound
_FINEST = 0.1  # the narrowest cell, over the greatest twist
_TAIL_DEPTH = 60.0  # a tail that is e^-60 of Lundberg's bound cannot matter
_ROOT_TOLERANCE = 1e-6  # a twist is only a guide
_TWIST_RATIO = 2  # of neighbouring twists below the root
_CAP_RATIO = 2
_NEW_ROOT = 1.02  # a cap that raises the root by less than this factor changes nothing
_MOST_PARTS = 6  # of the states
_PATIENCE = 3  # a walk is given up after about this many times the moves that it should take
_MOST_STRAYING = 0.2


class Candidate(NamedTuple):
    twist: float
    log_guide: Array  # by entry
    moves: float  # that a walk takes, roughly
    draws: float
    gives_up: bool = True
    essential: bool = False  # a way of its own, which is kept whatever the pilot run finds
    near: float = 0.0  # within this distance of the level, moves do not heed the state that they lead to

    @property
    def stopping(self) -> float:
        return 1 / (_PATIENCE * self.moves) if self.gives_up else 0.0

    @property
    def straying(self) -> float:
        return min(1 / self.moves, _MOST_STRAYING) if self.gives_up else 0.0


def _log_overshoot_ratio(law: Law, tilt: float) -> float:
    """The greatest E[exp(tilt · (X − x)) | X > x] over x, whose inverse is the constant of Lundberg's lower bound."""
    if tilt**2 * law.kappa(tilt, 2) > _MOST_WEIGHT_RATIO**2:  # too near a pole to integrate
        return math.inf
    values, log_masses = measure.rule(law, [tilt])
    starts = np.append(0.0, values[:-1]) if measure.has_atoms(law) else values  # the least x below only these

    def from_each(logs: Array) -> Array:
        return np.logaddexp.accumulate(logs[::-1])[::-1]

    log_twisted = log_masses + tilt * values
    log_work = from_each(log_twisted + log(values))
    counts = log_work > log_work[0] + _LOG_SELDOM
    return float((from_each(log_twisted)[counts] - tilt * starts[counts] - from_each(log_masses)[counts]).max())


@derived
def are_needed(work: Workload) -> bool:
    """For a light tail: whether the root's twist alone may miss what matters."""
    if lundberg.is_bounded(work):
        return True
    w = lundberg.required_root(work)
    log_ratio = _log_overshoot_ratio(work.service, w)
    if work.batch:
        log_ratio = max(log_ratio, _log_overshoot_ratio(work.batch, float(work.service.kappa(w))))
    if work.dynamics and work.dynamics.states > 1:
        log_ratio += np.ptp(log_perron_vector(work, chain_of(work, work.looks_back), w))
    return bool(log_ratio > math.log(_MOST_WEIGHT_RATIO))


class Proposer:
    def __init__(self, work: Workload, targets: Targets, changes: dict[str, Change]) -> None:
        self._work = work
        self._height = float(targets.heights[-1])
        self._unserved = int(targets.unserved[-1])
        self._own_service = targets.own_service
        self._drift = work.mean_gap - work.mean_work
        climbs = targets.heights + targets.unserved * work.mean_gap / work.mean_batch
        if lundberg.is_bounded(work):
            self._steepest = _STEEPEST / self._room()
            depth = _TAIL_DEPTH
        else:
            w = lundberg.required_root(work)
            self._steepest = max(_STEEPEST / work.service.mean, _TWIST_RATIO * w)
            depth = _TAIL_DEPTH + w * self._height + float(work.service.kappa(w)) * (self._unserved + 1)
        # One jump may do nearly all of the climb, and how nearly matters.
        scale = work.service.mean
        near = [climb - geometric(scale, climb / 2, _CAP_RATIO) for climb in climbs if climb > scale]
        self._near_caps = np.concatenate([climbs, *near])
        self.model = CutModel(work, changes, _FINEST / self._steepest, depth, self._near_caps)

    def _room(self) -> float:
        """Between the highest level and the bound, or a service time if that is less."""
        work = self._work
        bound = greatest_work(work) + (work.service.support[1] if self._own_service else 0.0)
        return min(bound - self._height, work.service.mean)

    def _root(self, part: Part, above: float) -> float | None:
        """None if the part cannot climb."""
        if not self.model.growth(part, self._steepest) > 0:
            return None

        def slope(theta: float) -> float:
            return self.model.growth(part, theta) / theta

        start = min(above, self._steepest / 2)
        return solve_one(slope, (0.0, self._steepest), start=start, scale=start, rtol=_ROOT_TOLERANCE)

    def _candidate(self, twist: float, twisted: Twisted, climbs: bool) -> Candidate:
        work, moves = self._work, self.model.dynamics
        moves_an_epoch = 1 / float(moves.flow @ moves.arrival)
        # Until the walk has sunk so far that the twist no longer expects it back.
        waiting = moves_an_epoch / (twist * self._drift) if twist else moves_an_epoch
        descending = self._unserved / max(twisted.customers, work.mean_batch / moves_an_epoch)
        climbing = (self._height + descending * twisted.drained) / twisted.climb if climbs else 0.0
        count = moves.states + 1 + waiting + descending + climbing
        return Candidate(twist, twisted.log_guide, count, draws=count * (2 + twisted.customers))

    def _at(self, part: Part, twist: float) -> Candidate:
        return self._candidate(twist, self.model.twisted(part, twist), climbs=False)

    def _excess_beyond(self, cap: float) -> float | None:
        """About the mean size of the jumps that a cap leaves out, less the cap; None if there are none."""
        sizes = [(self.model.service, 1.0), (self.model.batch, self._work.service.mean)]
        excesses = []
        for law, unit in sizes:
            if law is not None and (beyond := law.values * unit > cap).any():
                log_masses = law.log_masses[beyond]
                excesses.append(float(exp(log_masses - log_sum(log_masses)) @ law.values[beyond]) * unit - cap)
        return max(excesses, default=None)

    def _caps(self) -> Array:
        """From the highest down."""
        scale = self._work.service.mean
        service, batch = self.model.service, self.model.batch
        least = max(service.values[0], batch.values[0] * scale if batch else 0.0)
        largest = max(service.values[-1], batch.values[-1] * scale if batch else 0.0)
        caps = np.union1d(geometric(least if least > scale / 2 else scale / 2, largest, _CAP_RATIO), self._near_caps)
        return caps[(caps >= least) & (caps < largest)][::-1]

    def _capped(self, states: Array, root: float) -> Iterator[Candidate]:
        last_root = root
        last_wait = math.inf
        for cap in self._caps():
            part = Part(states, float(cap))
            if (excess := self._excess_beyond(cap)) is None or self.model.growth(part, root) == -math.inf:
                continue
            own_root = self._root(part, last_root)
            is_near = cap in self._near_caps
            if own_root is not None and own_root > _NEW_ROOT * last_root:
                last_root = own_root
                if (twisted := self.model.twisted(part, own_root)).climb > 0:
                    yield self._candidate(own_root, twisted, climbs=True)
            # The walk sinks while it waits for a jump, for as long as one can still carry it over the level.
            if is_near or not 1 / _CAP_RATIO < excess / last_wait < _CAP_RATIO:
                last_wait = excess
                yield self._at(part, min(1 / excess, own_root or self._steepest))

    def _below(self, part: Part, highest: float) -> Iterator[Candidate]:
        lowest = 1 / (self._work.mean_gap + self._work.mean_work)
        for twist in geometric(lowest, highest, _TWIST_RATIO):
            if twist < highest:
                yield self._at(part, float(twist))

    def _finishing(self, climber: Candidate) -> Iterator[Candidate]:
        """A burst may end short of the level, and leave the rest of the climb to calmer states."""
        if self.model.dynamics.states > 1:
            scale = self._work.service.mean
            for near in geometric(scale, self._height + (self._unserved + 1) * scale, _CAP_RATIO):
                yield climber._replace(near=float(near), gives_up=True, essential=False)

    def candidates(self) -> Iterator[Candidate]:
        """The first never gives up, and can take any path to the level, so the mixture is unbiased."""
        part = Part(np.ones(self.model.dynamics.states, bool), math.inf)
        if lundberg.is_bounded(self._work):
            yield self._at(part, 0.0)._replace(gives_up=False, essential=True)
            yield from self._below(part, self._steepest)
            return
        root = self._root(part, lundberg.required_root(self._work))
        if root is None or not (twisted := self.model.twisted(part, root)).climb > 0:
            raise NoMethodError("no twist makes the walk climb")
        climber = self._candidate(root, twisted, climbs=True)._replace(gives_up=False)
        for _ in range(_MOST_PARTS):
            yield climber._replace(essential=True)
            yield from self._finishing(climber)
            yield from self._below(part, root)
            yield from self._capped(part.states, root)
            part = Part(part.states & ~_favoured(twisted.state_shares), math.inf)
            if (root := self._root(part, root)) is None:
                return
            twisted = self.model.twisted(part, root)
            climber = self._candidate(root, twisted, climbs=twisted.climb > 0)


def _favoured(shares: Array) -> Array:
    """The fewest states that hold half of the moves."""
    order = np.argsort(-shares)
    before = np.cumsum(shares[order]) - shares[order]
    return np.isin(np.arange(shares.size), order[before < 1 / 2])
