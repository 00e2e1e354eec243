"""A tail of a random sum of atoms that lie on no lattice: P = Σ P(N = n) P(the tail of n terms).

Inversion blurs atoms, and those of short sums are heavy. So sums are listed for as many terms as can be afforded, and
only the longer ones are inverted.
"""

import math

import numpy as np

from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.laws.atoms import Atoms
from ldtools.laws.discrete import Table, log_tail_sums
from ldtools.models.sums import convolution, counts, cumulant, inversion
from ldtools.models.sums.attempts import NOTHING, from_log, scaled, total
from ldtools.models.sums.question import Question
from ldtools.numerics.arrays import log_sum
from ldtools.numerics.contour import Value

_BUDGET = 2e6  # pairs of values: a tenth of a second or so
_MAX_COUNT = 1000  # a larger mean count has no short sums worth listing
_LOG_NEGLIGIBLE = -35.0  # a share below the rounding of doubles


def negated(table: Table) -> Table:
    return Table(-table.values[::-1], table.log_masses[::-1])


def _tilt(question: Question) -> float:
    """Towards the question's side. It keeps the masses that matter within doubles."""
    log_zeros = -math.inf if question.holds_at(0.0) else question.log_chance_of_zeros
    tilt = question.side * cumulant.saddle_point(question, log_zeros)
    return max(tilt, 0.0) if math.isfinite(tilt) else 0.0


def _of_short_sums(question: Question, counted: Table, tilt: float) -> tuple[Value, int]:
    """What the first of these counts add to the probability, and how many of them are thereby dealt with."""
    term, side = question.term, question.side
    numbers, log_chances = counted
    # Chernoff's bound on what each count and all the larger ones add.
    log_rests = log_tail_sums(log_chances + numbers * term.kappa(side * tilt) - side * tilt * question.level)
    table = measure.atoms(term) if side > 0 else negated(measure.atoms(term))
    level = question.level if side > 0 else np.nextafter(-question.level, -np.inf)
    log_total = log_error = -math.inf
    listed = 0
    for number, (log_tail, log_doubt) in enumerate(convolution.tails(table, level, tilt, _BUDGET)):
        if number == numbers[listed]:
            log_total = np.logaddexp(log_total, log_chances[listed] + log_tail)
            log_error = np.logaddexp(log_error, log_chances[listed] + log_doubt)
            listed += 1
        if listed == numbers.size or log_rests[listed] < log_total + _LOG_NEGLIGIBLE:
            listed = numbers.size
            break
    if log_total == -math.inf:
        return NOTHING, listed
    value, error = from_log(log_total, measure.TAIL_NOISE)
    return Value(value, error + math.exp(log_error - log_total)), listed


def tail(question: Question, digits: int) -> Value:
    count = counts.capped(question) if question.has_heavy_count else question.count
    question = question._replace(count=count)
    tilt = _tilt(question)
    u = float(question.term.kappa(question.side * tilt))
    if count.kappa(u, 1) > _MAX_COUNT:
        raise NoMethodError("the sum has too many values to list")
    counted = counts.table_under(count, u) if count.heavy_tailed else measure.atoms(count, [u])
    short, listed = _of_short_sums(question, counted, tilt)
    numbers, log_chances = (column[listed:] for column in counted)
    if not (log_chances > -np.inf).any():
        return short
    log_longer = float(log_sum(log_chances))
    longer = question._replace(count=Atoms(numbers, log_chances - log_longer))
    return total([short, scaled(inversion.tail(longer, digits), log_longer)])
