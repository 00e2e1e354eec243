"""Laws by maximum likelihood, in order of merit.

The bulk of the data decides Schwarz's criterion, but the tail decides a rare event. So the laws that the data refute,
in the tail or in the bulk, come after all the others.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ldtools.data.fitting.criterion import STRONG_LEAD
from ldtools.data.fitting.laws import checks, continuous, discrete
from ldtools.data.fitting.laws.beyond import far_tail
from ldtools.data.fitting.laws.observed import Fitted, Fitter, Observed, observe
from ldtools.data.fitting.laws.spliced import spliced
from ldtools.data.fitting.laws.zeros import allowing_zeros
from ldtools.data.fitting.result import Candidate, Ranking
from ldtools.errors import NoMethodError, unknown
from ldtools.laws import measure
from ldtools.laws.law import Law
from ldtools.numerics.arrays import Array

_CONTINUOUS: dict[str, Fitter] = {
    "exponential": continuous.exponential,
    "gamma": continuous.gamma,
    "lognormal": continuous.lognormal,
    "weibull": continuous.weibull,
    "lomax": continuous.lomax,
    "pareto": continuous.pareto,
    "generalized-pareto": continuous.generalized_pareto,
    "hyperexponential": continuous.hyperexponential,
    "normal": continuous.normal,
    "uniform": continuous.uniform,
    "spliced": spliced,
}
_WHOLE: dict[str, Fitter] = {
    "poisson": discrete.poisson,
    "geometric": discrete.geometric,
    "negative-binomial": discrete.negative_binomial,
    "binomial": discrete.binomial,
}
FAMILIES = _CONTINUOUS | _WHOLE | {"discrete": discrete.frequencies}

_COUNT_LIKE = 10  # variance over mean; whole numbers that vary more are likelier to be rounded measurements
_WIDEST_COUNT = 1000  # a standard deviation beyond which whole numbers are as good as real ones, and slower to solve


def _families_for(data: Observed) -> list[str]:
    has_few = discrete.are_few(data)
    if data.values.size == 1 or (has_few and not data.step):  # a density cannot compete with true atoms
        return ["discrete"]
    may_be_counts = discrete.are_whole(data) and data.step <= 1 and data.spread_of(data.values) <= _WIDEST_COUNT
    return [*_CONTINUOUS, *(_WHOLE if may_be_counts else ()), *(["discrete"] if has_few else [])]


def _fitted(family: str, data: Observed) -> Fitted:
    if family == "discrete":
        return discrete.frequencies(data)
    if data.values.size == 1:
        raise NoMethodError("all the values are equal")
    fitted = allowing_zeros(FAMILIES[family], data)
    if not math.isfinite(fitted.log_likelihood):
        raise NoMethodError("no law of the family makes these values possible")
    if fitted.parameters >= data.values.size:
        raise NoMethodError(f"{data.values.size} distinct values are too few for {fitted.parameters} parameters")
    return fitted


def _handicap(fitted: Fitted, data: Observed) -> int:
    """Parameters that are charged besides, so that a law with a drawback does not win by luck."""
    has_end = math.isfinite(fitted.law.support[1])
    is_other_kind = False
    if discrete.are_whole(data) and data.step == 1:
        are_counts = data.spread_of(data.values) ** 2 <= _COUNT_LIKE * data.mean_of(data.values)
        is_other_kind = are_counts != measure.is_discrete(fitted.law)
    return has_end + is_other_kind + len(fitted.doubts)


def _refit(fitter: Fitter, step: float, values: Array) -> Law:
    data = observe(values, step)  # a resample's ties say nothing of rounding
    if data.values.size == 1:
        fitter = discrete.frequencies
    return fitter(data).law


class _Judged(NamedTuple):
    is_refuted: bool
    law: Law
    candidate: Candidate


def _judged(family: str, data: Observed) -> _Judged:
    fitted = _fitted(family, data)
    tail = checks.tail_test(fitted, data)
    misfits = tuple(checks.misfits(fitted, data, tail))
    candidate = Candidate(
        family,
        fitted.law,
        fitted.log_likelihood,
        fitted.parameters,
        criterion=fitted.schwarz(data.size) + _handicap(fitted, data) * math.log(data.size),
        figures={"tail_p_value": tail.p_value, **fitted.figures},
        notes=fitted.notes,
        warnings=(*misfits, *fitted.doubts, *checks.drawbacks(fitted.law)),
        refit=partial(_refit, fitted.again or FAMILIES[family], data.step),
    )
    return _Judged(bool(misfits), fitted.law, candidate)


def _with_far_tail(judged: _Judged, data: Observed) -> Candidate:
    candidate = judged.candidate
    if judged.is_refuted or (far := far_tail(judged.law, data)) is None:
        return candidate
    if far.is_doubtful:
        return replace(candidate, warnings=(*candidate.warnings, far.remark))
    return replace(candidate, notes=(*candidate.notes, far.remark))


def _notes_of_ranking(ranked: list[_Judged]) -> Iterator[str]:
    first, *others = ranked
    best = first.candidate
    peers = [each.candidate for each in others if each.is_refuted == first.is_refuted]
    if rivals := [each.name for each in peers if each.criterion < best.criterion + STRONG_LEAD]:
        yield f"the data can hardly tell {best.name} from {', '.join(rivals)}; their far tails may differ, so try each"
    if passed_over := [each.candidate.name for each in others if each.candidate.criterion < best.criterion]:
        yield f"the criterion alone would prefer {', '.join(passed_over)}, which the data refute"
    whole = [each.candidate.name for each in ranked if each.candidate.name in _WHOLE]
    if whole and not measure.is_discrete(first.law):
        yield f"if the values are counts, the best law on the whole numbers is {whole[0]}"


def rank_laws(values: Array, family: str = "auto") -> Ranking:
    """The fits of all the families that suit the values, or of the one that is named."""
    if family not in ("auto", *FAMILIES):
        raise unknown("family", family, ("auto", *FAMILIES), "family")
    data = observe(values)
    ranked, failures = [], []
    for name in _families_for(data) if family == "auto" else [family]:
        try:
            ranked.append(_judged(name, data))
        except NoMethodError as failure:
            failures.append(f"{name}: {failure}")
    if not ranked:
        raise NoMethodError("no law can be fitted. " + "; ".join(failures))
    ranked.sort(key=lambda each: (each.is_refuted, each.candidate.criterion))
    notes = (*checks.notes_of_data(data), *_notes_of_ranking(ranked))
    candidates = (_with_far_tail(ranked[0], data), *(each.candidate for each in ranked[1:]))
    return Ranking(candidates, notes, tuple(checks.warnings_of_data(data)))
