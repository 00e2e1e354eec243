"""Sums of terms that are mostly 0, as in a high layer, restated as sums of the other terms alone.

If a term is not 0 with the chance p, those of N terms number K, which is binomial given N. When K is mostly 0, each
further term is so rare that a twist or an inversion sees only the likeliest number, which may just fail to pass the
level. Then P = Σ P(K = k) P(the tail of k terms) has few parts that matter, and each keeps its digits.
"""

import math

import numpy as np

from ldtools.errors import NoMethodError
from ldtools.laws import Binomial, Deterministic, Law, NegativeBinomial, Poisson, measure
from ldtools.laws.atoms import Atoms
from ldtools.laws.composite import without_atom
from ldtools.models.sums import inversion
from ldtools.models.sums.attempts import NOTHING, scaled, total
from ldtools.models.sums.question import Question, log_mass_at_zero
from ldtools.numerics import precision
from ldtools.numerics.arrays import log_sum
from ldtools.numerics.contour import Value

_FEW = 0.5  # terms other than 0, on average
_RARE = 2e-3
_LARGEST_LISTED = 2000  # a count that is given by a table
_MOST_VALUES = 200  # in that table
_MOST_TERMS = 60
_LOG_NEGLIGIBLE = -20.0  # the chance of more terms, over the probability so far


def _thinned_count(count: Law, chance: float) -> Law | None:
    if isinstance(count, Poisson):
        return Poisson(count.mean * chance)
    if isinstance(count, NegativeBinomial):
        return NegativeBinomial(count.mean * chance, count.shape)
    if isinstance(count, Binomial | Deterministic):
        trials = round(count.support[1])
        return Binomial(trials, chance * count.mean / trials)
    if (
        not measure.is_finite(count)
        or count.support[1] > _LARGEST_LISTED
        or measure.atoms(count).values.size > _MOST_VALUES
    ):
        return None
    numbers, log_masses = measure.atoms(count)
    kept = np.arange(count.support[1] + 1)
    given = np.array([Binomial(int(number), chance).log_density(kept) for number in numbers])
    return Atoms(kept, log_sum(log_masses[:, None] + given, axis=0))


def thinned(question: Question, most_expected: float = _FEW) -> Question:
    """The same question without the terms that are 0, if fewer others than this are expected and that can be done."""
    term = question.term
    if term.support[0] != 0 or log_mass_at_zero(term) == -math.inf:
        return question
    chance = math.exp(term.log_survival(0.0))
    if not 0 < chance * question.count.mean < most_expected:
        return question
    others, count = without_atom(term, 0.0), _thinned_count(question.count, chance)
    if count is None or log_mass_at_zero(others) > -math.inf:
        return question
    return question._replace(term=others, count=count)


def has_rare_terms(question: Question) -> bool:
    """Whether a second term is so rare beside the first that one inversion of all would lose its digits."""
    term = question.term
    is_layered = measure.has_atoms(term) and not measure.is_discrete(term)
    return is_layered and question.count.mean * math.exp(term.log_survival(0.0)) < _RARE


def tail(question: Question, digits: int) -> Value:
    """An upper tail, number by number."""
    question = thinned(question)
    count = question.count
    if question.side < 0 or question.level < 0 or count.mean >= _FEW or count.heavy_tailed:
        raise NoMethodError("too many terms are expected to take their numbers one by one")
    found = NOTHING
    for number in range(1, _MOST_TERMS + 1):
        if (log_chance := float(count.log_density(number))) > -math.inf:
            given = inversion.tail(question._replace(count=Deterministic(number)), digits)
            found = total([found, scaled(given, log_chance)])
        if found.probability:
            log_rest = float(count.log_survival(number)) - precision.to_log(found.probability)
            if log_rest < _LOG_NEGLIGIBLE:
                return Value(found.probability, found.error + math.exp(log_rest))
    raise NoMethodError("the level takes too many terms to take their numbers one by one")
