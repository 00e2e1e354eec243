"""Fitting a guide to the paths that won.

The table maximises the likelihood of the winners' moves, which is concave: the cross-entropy method of Rubinstein and
Kroese, "The Cross-Entropy Method". A change is penalised for its roughness, as strongly as makes the sample most likely
(MacKay, "Bayesian interpolation"). Once the guide is fair, each segment counts by its credit less its promise. The
promises add nothing on average, and cancel most of the noise.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from estimators.halt import Halt
from estimators.schemes.markov.guide import Guide
from estimators.schemes.markov.likelihood import Room, Sample, Sums, accumulate
from estimators.schemes.markov.particles import Generation
from estimators.schemes.markov.prior import Prior, prior_of
from estimators.schemes.markov.scene import STATE, Scene
from estimators.schemes.markov.segments import UNUSED
from estimators.schemes.markov.stage import Stage
from ldtools.numerics.arrays import Array

_ROUGH_STEPS = 40_000  # in a sample that is gone through many times
_FINE_STEPS = 600_000  # and in one that is gone through once
_CURVATURE_STEPS = 12_000
_ITERATIONS = 12
_PENALTIES = 4.0 ** np.arange(-3, 9)  # the strengths that are tried, in steps of a path


class Segments(NamedTuple):
    """All those of a run."""

    starts: Array
    lengths: Array
    moves: Array
    waits: Array
    credits: Array
    promises: Array

    @classmethod
    def of(cls, generations: list[Generation], credits: list[Array]) -> "Segments":
        used = [generation.trace.moves != UNUSED for generation in generations]
        pairs = list(zip(generations, used, strict=True))
        return cls(
            starts=np.concatenate([generation.starts for generation in generations]),
            lengths=np.concatenate([mask.sum(axis=1) for mask in used]),
            moves=np.concatenate([generation.trace.moves[mask] for generation, mask in pairs]),
            waits=np.concatenate([generation.trace.waits[mask] for generation, mask in pairs]),
            credits=np.concatenate(credits),
            promises=np.concatenate([generation.promises for generation in generations]),
        )

    @property
    def path_length(self) -> float:
        """The mean number of steps in a winning path."""
        return float(self.credits @ self.lengths)

    def worth(self, weights: Array) -> float:
        """The number of independent winning paths that would be as precise as the segments with these weights."""
        return self.path_length / max(float(weights**2 @ self.lengths), 1e-9)


def _thinned(sizes: Array, lengths: Array, steps: int, random: np.random.Generator) -> Array:
    """Factors with mean 1 that keep about so many steps, with a chance in proportion to the size."""
    chances = np.minimum(sizes * steps / max(sizes @ lengths, 1e-300), 1.0)
    return np.divide(1, chances, out=np.zeros_like(chances), where=random.random(sizes.size) < chances)


class Fitter:
    """For one run's segments."""

    def __init__(self, stage: Stage, scene: Scene, segments: Segments, random: np.random.Generator, halt: Halt) -> None:
        self.stage, self.scene, self.segments, self.random, self.halt = stage, scene, segments, random, halt

    def _sums(self, guide: Guide, sample: Sample, prior: Prior | None = None) -> Sums:
        """The curvature needs a prior, for its parameters."""
        size, count = len(prior.precision) if prior else 0, len(sample.starts)
        sums = Sums(np.zeros(1), np.zeros_like(guide.table), np.zeros((size, size)), np.zeros(count), np.zeros(count))
        room = Room(
            parameter_of=prior.parameter_of if prior else np.zeros((0, 0), np.int64),
            path=np.zeros(sample.starts.shape[1]),
            by_effect=np.zeros(self.scene.effects.max() + 1),
            table=np.zeros_like(guide.table),
            parameters=np.zeros(guide.table.size, np.int64),
            amounts=np.zeros(guide.table.size),
        )
        if prior is None:
            sample = sample._replace(curvature_weights=np.zeros(count))
        self.stage.run(accumulate, self.halt, 0, self.scene, guide, sample, sums, room)
        return sums

    def at_starts(self, guide: Guide) -> Sums:
        """Only the figures for each segment's start."""
        segments, count = self.segments, len(self.segments.starts)
        nothing = np.zeros(count)
        return self._sums(guide, Sample(segments.starts, np.zeros(count + 1, np.int64), segments.moves, segments.waits, nothing, nothing))

    def _sample(self, weights: Array, masses: Array, steps: int) -> Sample:
        """`weights` are for the slopes, and `masses` for the curvature."""
        segments = self.segments
        weights = weights * _thinned(abs(weights), segments.lengths, steps, self.random)
        masses = masses * _thinned(masses, segments.lengths, _CURVATURE_STEPS, self.random)
        kept = (weights != 0) | (masses != 0)
        each_step = np.repeat(kept, segments.lengths)
        firsts = np.append(0, np.cumsum(segments.lengths[kept]))
        return Sample(segments.starts[kept], firsts, segments.moves[each_step], segments.waits[each_step], weights[kept], masses[kept])

    def improved(self, guide: Guide, gaps: Array, is_fair: bool) -> Guide:
        """If it `is_fair`, the run must have been made with this very guide, and with no forced moves."""
        segments = self.segments
        credits, promises = segments.credits, segments.promises
        places = np.column_stack([segments.starts[:, STATE + guide.variables], gaps])
        prior = prior_of(guide, credits @ places / credits.sum())
        is_free = prior.parameter_of >= 0
        if is_fair:
            sample = self._sample(credits - promises, (credits + promises) / 2, _FINE_STEPS)
        else:
            sample = self._sample(credits, credits, _ROUGH_STEPS)
        worth = segments.path_length / max(sample.weights**2 @ np.diff(sample.firsts), 1e-9)

        def moved(change: Array) -> Guide:
            return guide._replace(table=guide.table + np.append(change, 0.0)[prior.parameter_of])

        def slopes(sums: Sums) -> Array:
            return np.bincount(prior.parameter_of[is_free], sums.slopes[is_free])

        here = self._sums(guide, sample, prior)
        penalty, root = _best_penalty(here.curvature, slopes(here), prior.precision, worth)
        print(f"      P={len(root)} worth={worth:.0f} pen={penalty*worth:.3g}", end="") if DEBUG else None
        if is_fair:
            return moved(linalg.cho_solve((root, True), slopes(here), check_finite=False))

        def change_of(whitened: Array) -> Array:
            return linalg.solve_triangular(root, whitened, lower=True, trans="T", check_finite=False)

        def cost(whitened: Array) -> tuple[float, Array]:
            change = change_of(whitened)
            sums, pull = self._sums(moved(change), sample), penalty * prior.precision @ change
            gradient = linalg.solve_triangular(root, pull - slopes(sums), lower=True, check_finite=False)
            return change @ pull / 2 - (sums.log_likelihood[0] - here.log_likelihood[0]), gradient

        options = {"maxiter": _ITERATIONS, "maxfun": 2 * _ITERATIONS, "ftol": 2e-3}
        return moved(change_of(optimize.minimize(cost, np.zeros(len(root)), jac=True, method="L-BFGS-B", options=options).x))


DEBUG = False

def _best_penalty(curvature: Array, slopes: Array, precision: Array, worth: float) -> tuple[float, Array]:
    """The penalty with the most evidence, and the Cholesky factor of the penalised curvature."""
    found: dict[int, tuple[float, Array]] = {}

    def evidence(k: int) -> float:
        if not 0 <= k < _PENALTIES.size:
            return -math.inf
        if k not in found:
            penalty = _PENALTIES[k] / worth
            root = linalg.cholesky(curvature + penalty * precision, lower=True, check_finite=False)
            whitened = linalg.solve_triangular(root, slopes, lower=True, check_finite=False)
            found[k] = worth * whitened @ whitened / 2 - np.log(root.diagonal()).sum() + len(root) * math.log(penalty) / 2, root
        return found[k][0]

    best = _PENALTIES.size // 2
    for direction in (1, -1):
        while evidence(best + direction) > evidence(best):
            best += direction
    return _PENALTIES[best] / worth, found[best][1]
