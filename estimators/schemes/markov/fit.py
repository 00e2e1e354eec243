"""Fitting a guide to the paths that won.

The table maximises the likelihood of the winners' moves, which is concave: the cross-entropy method of Rubinstein and
Kroese, "The Cross-Entropy Method". A change is penalised for its roughness, as strongly as makes the sample most likely
(MacKay, "Bayesian interpolation"). Once the guide is fair, each segment counts by its credit less its promise. The
promises add nothing on average, and cancel most of the noise.
"""

import numpy as np
from scipy import linalg, optimize

from estimators.schemes.markov.credit import Segments
from estimators.schemes.markov.guide import Guide
from estimators.schemes.markov.likelihood import DECADES, Room, Sample, Sums, accumulate
from estimators.schemes.markov.modes import modes_of
from estimators.schemes.markov.particles import Ensemble
from estimators.schemes.markov.scene import STATE
from ldtools.numerics.arrays import Array

_ROUGH_STEPS = 40_000  # in a sample that is gone through many times
_FINE_STEPS = 600_000  # and in one that is gone through once
_CURVATURE_STEPS = 12_000
_AUDIT_STEPS = 100_000
_FORESEEN = 10  # times as many rare moves as a guide expects, which its windows can still make up for
_DAMPINGS = (1.0, 0.5, 0.2)
_SLACK = 0.1  # in the log likelihood of a path, for the noise of thinning
_ITERATIONS = 12
_MOST_WORTH = 5000.0  # paths that a generation counts as, however few winners are still under way in it
_FIRST_SIGNAL = 4.0  # the variance first supposed of a mode, over that of the noise in it
_LARGEST_SIZE = 10.0
_SIZINGS = 5


def _thinned(sizes: Array, lengths: Array, steps: int, random: np.random.Generator) -> Array:
    """Factors with mean 1 that keep about so many steps, with a chance in proportion to the size."""
    chances = np.minimum(sizes * steps / max(sizes @ lengths, 1e-300), 1.0)
    return np.divide(1, chances, out=np.zeros_like(chances), where=random.random(sizes.size) < chances)


def _sums(ensemble: Ensemble, guide: Guide, sample: Sample, with_curvature: bool = False) -> Sums:
    scene = ensemble.scene
    size, count = guide.table.size * with_curvature, len(sample.starts)
    sums = Sums(np.zeros(1), np.zeros_like(guide.table), np.zeros((size, size)), np.zeros((2, DECADES)))
    room = Room(
        path=np.zeros(sample.starts.shape[1]),
        by_effect=np.zeros(scene.effects.max() + 1),
        table=np.zeros_like(guide.table),
        entries=np.zeros(guide.table.size, np.int64),
        amounts=np.zeros(guide.table.size),
    )
    if not with_curvature:
        sample = sample._replace(curvature_weights=np.zeros(count))
    ensemble.stage.run(accumulate, ensemble.halt, 0, scene, guide, sample, sums, room)
    return sums


class Fitter:
    """For one run's segments."""

    def __init__(self, ensemble: Ensemble, segments: Segments) -> None:
        self.ensemble, self.segments = ensemble, segments

    def _sample(self, weights: Array, masses: Array, steps: int) -> Sample:
        """`weights` are for the slopes, and `masses` for the curvature.

        Both are scaled, generation by generation, so that the curvature is also the variance of the slopes. The log
        likelihood then counts for as much as it knows.
        """
        segments = self.segments
        lengths, generations = segments.lengths, segments.generations

        def worth(weights: Array) -> Array:
            noise = np.bincount(generations, weights**2 * lengths)
            return (np.bincount(generations, masses * lengths) / (noise + 1e-300)).clip(max=_MOST_WORTH)[generations]

        weights = weights * _thinned(abs(weights) * worth(weights), lengths, steps, self.ensemble.random)
        factors = worth(weights)
        weights, masses = weights * factors, masses * factors
        masses = masses * _thinned(masses + abs(weights), lengths, _CURVATURE_STEPS, self.ensemble.random)
        return segments.sample(weights, masses)

    def unforeseen(self, guide: Guide) -> float:
        """The share of the payoff that came by moves which the guide all but never makes."""
        sums = _sums(self.ensemble, guide, self._winners(_AUDIT_STEPS))
        made, expected = sums.rare_moves[:, ::-1].cumsum(axis=1)
        return float((made - _FORESEEN * expected).max())

    def _winners(self, steps: int) -> Sample:
        segments = self.segments
        weights = segments.credits * _thinned(segments.credits, segments.lengths, steps, self.ensemble.random)
        return segments.sample(weights, np.zeros_like(weights))

    def _damped(self, guide: Guide, change: Array) -> Guide:
        """Newton's step overshoots where a move is too rare for the curvature to have seen it."""
        sample = self._winners(_ROUGH_STEPS)
        least = _sums(self.ensemble, guide, sample).log_likelihood[0] - _SLACK
        for share in _DAMPINGS:
            moved = guide.with_table(guide.table + share * change)
            if _sums(self.ensemble, moved, sample).log_likelihood[0] >= least:
                return moved
        return guide

    def improved(self, guide: Guide, gaps: Array, is_fair: bool, least_size: float = 0.0) -> Guide:
        """If it `is_fair`, the run must have been made with this very guide, and with no forced moves."""
        segments = self.segments
        credits, promises = segments.credits, segments.promises
        places = np.column_stack([segments.starts[:, STATE + guide.variables], gaps])
        modes = modes_of(guide, credits @ places / credits.sum())
        if is_fair:
            sample = self._sample(credits - promises, (credits + promises) / 2, _FINE_STEPS)
        else:
            sample = self._sample(credits, credits, _ROUGH_STEPS)
        here = _sums(self.ensemble, guide, sample, with_curvature=True)
        slopes = modes.of(here.slopes.T.ravel())
        sizes, unwhiten = _posterior(modes.of(modes.of(here.curvature).T), slopes, modes.groups, least_size)

        def moved(amounts: Array) -> Guide:
            return guide.with_table(guide.table + modes.table(amounts, len(guide.table)))

        def cost(whitened: Array) -> tuple[float, Array]:
            amounts = unwhiten @ whitened
            sums, pull = _sums(self.ensemble, moved(amounts), sample), amounts / sizes**2
            gain = sums.log_likelihood[0] - here.log_likelihood[0]
            return amounts @ pull / 2 - gain, (pull - modes.of(sums.slopes.T.ravel())) @ unwhiten

        if is_fair:
            return self._damped(guide, modes.table(unwhiten @ (slopes @ unwhiten), len(guide.table)))
        options = {"maxiter": _ITERATIONS, "maxfun": 2 * _ITERATIONS, "ftol": 5e-3 * (not least_size)}
        found = optimize.minimize(cost, np.zeros(sizes.size), jac=True, method="L-BFGS-B", options=options)
        return moved(unwhiten @ found.x)


def compile_kernel(ensemble: Ensemble, guide: Guide) -> None:
    starts, nothing = np.zeros((0, STATE + guide.axis_of.size)), np.zeros(0)
    _sums(ensemble, guide, Sample(starts, np.zeros(1, np.int64), nothing.astype(np.int16), nothing, nothing, nothing))


def _posterior(curvature: Array, slopes: Array, groups: Array, least_size: float) -> tuple[Array, Array]:
    """The size of each mode that the sample bears out best for its group, and a root of the posterior covariance."""
    counts = np.maximum(np.bincount(groups), 1)
    information = np.bincount(groups, abs(curvature.diagonal())) / counts  # rounding may leave a 0 negative
    variances = np.minimum(_FIRST_SIGNAL / (information + 1e-300), _LARGEST_SIZE**2)
    for _ in range(_SIZINGS):
        sizes = np.maximum(np.sqrt(variances), least_size)[groups]
        root = linalg.cholesky(np.eye(sizes.size) + sizes * curvature * sizes[:, None], check_finite=False)
        inverse = linalg.lapack.dtrtri(root)[0]
        standard = inverse @ (sizes * slopes @ inverse)
        determined = np.bincount(groups, 1 - (inverse**2).sum(axis=1))
        growth = np.bincount(groups, standard**2) / np.maximum(determined, 1e-12)
        variances = np.minimum(variances * np.maximum(growth, 0.01), _LARGEST_SIZE**2)
    return sizes, sizes[:, None] * inverse
