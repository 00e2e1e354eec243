"""MMPPs and MAPs: the search over starts and numbers of phases.

Phases are added while they lower Schwarz's criterion. It counts the rates that are not 0, but at most m² for m phases,
which determine a MAP: Telek and Horváth, "A minimal representation of Markov arrival processes and a moments matching
method".
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from ldtools.arrivals.markovian import MAP, MMPP, Markovian
from ldtools.data.fitting.arrivals import starts
from ldtools.data.fitting.arrivals.em import Climbed, accelerated, em
from ldtools.data.fitting.arrivals.fitted import Fitted
from ldtools.data.fitting.arrivals.likelihood import FINE, Grid, grid_of, matrices_of
from ldtools.data.fitting.arrivals.renewal import fit_poisson
from ldtools.data.fitting.arrivals.trace import Trace
from ldtools.errors import NoMethodError
from ldtools.numerics import markov
from ldtools.numerics.arrays import Array

_MOST_PHASES = 6
_MOST_PACED = 4  # phases of a MAP that is also tried at two paces, which doubles them
_ALWAYS_TRIED = 3  # phases of a MAP, beyond which a long trace must show that they help
_GAPS_PER_PARAMETER = 5
_CLEAR_LEAD = 10  # in the criterion, of a MAP that is worth trying at two paces
_POISSON = np.array([[[0.0]], [[1.0]]])
_SCATTERED, _SCATTERED_IF_SHORT = 4, 8  # starts of a MAP that stand for no kind of traffic
_FIRST_STEPS = 5  # of EM, from every start
_TRIALS, _TRIALS_IF_SHORT = 2, 5  # the most promising starts, which go on
_TRIAL_PASSES = 25  # from each of those
_LAST_PASSES = 100  # from the best of those
_SHORT = 5000  # gaps, up to which a pass is so cheap that more starts and phases are tried
_EXCERPT = 20_000  # gaps on which a MAP's starts are compared, which differ in what happens within a few gaps
_STRETCHES = 10  # of which the excerpt is made
_NEGLIGIBLE = 0.02  # expected moves in the whole trace


def _likeliest(climbs: Iterable[Climbed]) -> list[Climbed]:
    return sorted(climbs, key=lambda climbed: -climbed.log_likelihood)


def _search(origins: Iterable[Array], grid: Grid) -> Array:
    begun = _likeliest(em(rates, grid, _FIRST_STEPS) for rates in origins)
    promising = begun[: _TRIALS_IF_SHORT if grid.cells.size <= _SHORT else _TRIALS]
    if begun[0].times.size == 2:  # those are cheap, and where contrast is faint the early leaders are merely Poisson
        promising = begun
    return _likeliest(accelerated(climbed, grid, _TRIAL_PASSES) for climbed in promising)[0].rates


def _polished(rates: Array, grid: Grid) -> Climbed:
    climbed = accelerated(em(rates, grid, 1), grid, _LAST_PASSES)
    if climbed.log_likelihood == -math.inf:
        raise NoMethodError("EM broke down: some gap is too unlikely under its start for doubles to hold")
    return climbed


def _excerpt(gaps: Array) -> Array:
    return np.concatenate([part[: _EXCERPT // _STRETCHES] for part in np.array_split(gaps, _STRETCHES)])


def _arrival_rate(rates: Array) -> float:
    return float(markov.stationary(rates.sum(axis=0)) @ rates[1].sum(axis=1))


def _tidied(climbed: Climbed) -> Array:
    """Without moves that never happen, with the phases in order of their arrival rates, and with a mean gap of 1."""
    rates = np.where(climbed.rates * climbed.times[:, None] < _NEGLIGIBLE, 0.0, climbed.rates)
    if not markov.reachable(rates.sum(axis=0)).all():
        rates = climbed.rates
    order = np.argsort(rates[1].sum(axis=1), kind="stable")
    return rates[:, order][:, :, order] / _arrival_rate(rates)


def _process(kind: type[Markovian], rates: Array, trace: Trace) -> Markovian:
    rates = rates / trace.unit
    if kind is MMPP:
        generator = rates[0] - np.diag(rates[0].sum(axis=1))
        return MMPP(generator=generator.tolist(), rates=rates[1].diagonal().tolist(), batch=trace.batch)
    silent, arriving = matrices_of(rates)
    return MAP(d0=silent.tolist(), d1=arriving.tolist(), batch=trace.batch)


def _swing(rates: Array) -> float:
    """The time in which the chain forgets its phase, or that between visits to its rarest phase if that is longer."""
    silent, arriving = matrices_of(rates)
    generator = silent + arriving
    forgetting = np.sort(abs(np.linalg.eigvals(generator).real))[1]
    visits = markov.stationary(generator) * -generator.diagonal()
    return float(1 / min(forgetting, visits.min()))


def _map_starts(phases: int, modulated: dict[int, Array], smaller: Array | None, short: bool) -> Iterator[Array]:
    for count, rates in modulated.items():
        if phases % count == 0:
            yield starts.opened(starts.paced(rates, starts.erlang(phases // count)))
    if smaller is not None:
        yield from map(starts.opened, starts.splits(smaller))
    yield from starts.scattered(phases, _SCATTERED_IF_SHORT if short else _SCATTERED)


class MarkovianSearch:
    """The fits to one trace. MAPs start from MMPPs, so `mmpps` comes before `maps`."""

    def __init__(self, trace: Trace) -> None:
        self._trace, self._count = trace, trace.gaps.size
        self._grid, self._fine = grid_of(trace.gaps), grid_of(trace.gaps, FINE)
        self._short = self._count <= _SHORT
        self._phases = range(2, min(_MOST_PHASES, math.isqrt(self._count // _GAPS_PER_PARAMETER)) + 1)
        self._poisson = fit_poisson(trace).schwarz(self._count)
        self._modulated = {1: _POISSON}

    def _fitted(self, kind: type[Markovian], start: Array) -> tuple[Fitted, Array]:
        rates = _tidied(_polished(start, self._grid))
        phases = rates.shape[1]
        fitted = Fitted(
            process=_process(kind, rates, self._trace),
            log_likelihood=em(rates, self._fine, 1).log_likelihood,
            parameters=min(phases**2, int(np.count_nonzero(rates))),
            refit=refit_markovian,
            phases=phases,
            swing=_swing(rates),
        )
        return fitted, rates

    def _has_peaked(self, fits: list[Fitted], patience: int) -> bool:
        """Whether more than `patience` fits have come since the best."""
        criteria = [self._poisson, *(fitted.schwarz(self._count) for fitted in fits)]
        return len(fits) - int(np.argmin(criteria)) > patience

    def mmpps(self) -> list[Fitted]:
        fits: list[Fitted] = []
        for phases in self._phases:
            origins = [*starts.regimes(self._trace.gaps, phases), *starts.splits(self._modulated[phases - 1])]
            start = _search([*origins, starts.flickering(phases)], self._grid)
            fitted, self._modulated[phases] = self._fitted(MMPP, start)
            fits.append(fitted)
            if self._has_peaked(fits, patience=0):
                break
        return fits

    def maps(self, to_beat: float) -> list[Fitted]:
        """`to_beat` is the best criterion of the other families. Large MAPs are tried only if they may matter."""
        excerpt = grid_of(_excerpt(self._trace.gaps))
        fits: list[Fitted] = []
        found: list[Array] = []
        for phases in self._phases:
            origins = _map_starts(phases, self._modulated, found[-1] if found else None, self._short)
            fitted, rates = self._fitted(MAP, _search(origins, excerpt))
            fits.append(fitted)
            found.append(rates)
            if self._has_peaked(fits, patience=1 if self._short else 0):
                break
            if phases >= _ALWAYS_TRIED and not self._short and fitted.schwarz(self._count) > to_beat:
                break
        # Likelihood rewards the shape of single gaps first, and a queue feels slow changes of pace most.
        for fitted, rates in zip(fits.copy(), found, strict=True):
            if fitted.phases <= _MOST_PACED and fitted.schwarz(self._count) < to_beat - _CLEAR_LEAD:
                origins = (starts.paced(regimes, rates) for regimes in starts.regimes(self._trace.gaps, 2))
                fits.append(self._fitted(MAP, _search(origins, self._grid))[0])
        return fits


def refit_markovian(process: Markovian, trace: Trace) -> Markovian:
    rates = np.array(process._matrices) * trace.unit
    np.fill_diagonal(rates[0], 0)
    return _process(type(process), _tidied(_polished(rates, grid_of(trace.gaps))), trace)
