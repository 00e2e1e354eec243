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
from ldtools.models.sums.attempts import scaled, total
from ldtools.models.sums.question import Question
from ldtools.numerics import precision
from ldtools.numerics.arrays import log_sum
from ldtools.numerics.contour import Value

_BUDGET = 2e6  # pairs of values: a tenth of a second or so
_MAX_COUNT = 1000  # a larger mean count has no short sums worth listing
_LOG_NEGLIGIBLE = -35.0


def negated(table: Table) -> Table:
    return Table(-table.values[::-1], table.log_masses[::-1])


def tail(question: Question, digits: int) -> Value:
    term, side = question.term, question.side
    count = counts.capped(question) if question.has_heavy_count else question.count
    question = question._replace(count=count)
    log_zeros = question.log_chance_of_zeros
    tilt = side * cumulant.saddle_point(question, -math.inf if question.holds_at(0.0) else log_zeros)
    tilt = max(tilt, 0.0) if math.isfinite(tilt) else 0.0
    u = float(term.kappa(side * tilt))
    if count.kappa(u, 1) > _MAX_COUNT:
        raise NoMethodError("the sum has too many values to list")
    numbers, log_chances = measure.atoms(count, [u]) if not count.heavy_tailed else counts.table_under(count, u)
    # Chernoff's bound on what each count and all the larger ones add.
    log_rests = log_tail_sums(log_chances + numbers * u - side * tilt * question.level)

    table = measure.atoms(term) if side > 0 else negated(measure.atoms(term))
    level = question.level if side > 0 else np.nextafter(-question.level, -np.inf)
    log_sum_so_far = log_error = -math.inf
    listed = 0
    for number, (log_tail, log_doubt) in enumerate(convolution.tails(table, level, tilt, _BUDGET)):
        if number == numbers[listed]:
            log_sum_so_far = np.logaddexp(log_sum_so_far, log_chances[listed] + log_tail)
            log_error = np.logaddexp(log_error, log_chances[listed] + log_doubt)
            listed += 1
        if listed == numbers.size or log_rests[listed] < log_sum_so_far + _LOG_NEGLIGIBLE:
            listed = numbers.size
            break

    parts = []
    if log_sum_so_far > -math.inf:
        error = math.exp(log_error - log_sum_so_far) + measure.TAIL_NOISE * (1 + abs(log_sum_so_far))
        parts.append(Value(precision.from_log(log_sum_so_far), error))
    if listed < numbers.size:
        log_longer = float(log_sum(log_chances[listed:]))
        longer = Atoms(numbers[listed:], log_chances[listed:] - log_longer)
        parts.append(scaled(inversion.tail(question._replace(count=longer), digits), log_longer))
    return total(parts)
