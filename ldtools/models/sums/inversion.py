"""Either tail of any sum, and its excess, by inverting κ_N(κ(s)) through the saddle point.

A heavy tail of the terms or of the count is capped first. Sums that `transform` leaves out are counted here: given that
all terms are among some atoms with the chance q, the count is tilted by log q and the terms are those atoms. So a
layer's sums on a multiple of its limit are decided on that lattice, ties included.
"""

import contextlib
import functools
import math
from collections.abc import Iterator

import numpy as np

from ldtools.core.exact import DEFAULT_DIGITS
from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.laws.atoms import Atoms
from ldtools.laws.composite import without_atom
from ldtools.laws.deterministic import Deterministic
from ldtools.laws.law import Law, Part
from ldtools.models.sums import counts
from ldtools.models.sums.attempts import NOTHING, best_of, complement, from_log, scaled, total
from ldtools.models.sums.caps import Cap, cap_for
from ldtools.models.sums.model import range_of
from ldtools.models.sums.question import Question, is_only_zeros, log_mass_at_zero, mirrored
from ldtools.models.sums.terms import terms_of
from ldtools.models.sums.transform import Remainder, invert
from ldtools.numerics import precision, ties
from ldtools.numerics.arrays import exp, log, log_sum
from ldtools.numerics.contour import Value

_GOOD_ENOUGH = 1e-8  # where no more digits than usual are asked for, a second way is not worth its time
_CANCELLED = 0.01  # below this, a probability found as 1 less its complement has lost digits
_LOG_PILE = math.log(1.5)  # over the heaviest other atom; two observations at a limit are a pile
_FAINT_COUNT = 1e-200
_MAX_STEPS = 8  # of the atoms' lattice in the range of a density; each costs an inversion
# A light tail is as good as heavy if its final slope takes it down by less than the first of these on the way to the
# level, in the logarithm, and it is lower by the second than that slope accounts for.
_SLOW_FALL = 10
_RARE_BRANCH = 7


def _limit_among_data(term: Law, cap: float) -> Part | None:
    """The atoms at 0 and at the top, if values on no lattice pile up there, as in a layer of measured claims."""
    if term.span is not None or not measure.is_finite(term) or term.support[0] < 0 or term.support[1] > cap:
        return None
    values, log_masses = measure.atoms(term)
    is_piled = (values == 0) | (values == values[-1])
    if is_piled.all() or log_masses[-1] < log_masses[~is_piled].max() + _LOG_PILE:
        return None
    log_share = float(log_sum(log_masses[is_piled]))
    return Part(log_share, Atoms(values[is_piled], log_masses[is_piled] - log_share))


def _atoms_in_the_way(question: Question, cap: float) -> Part | None:
    """The atoms whose sums are to be taken out: all below the cap beside a density, a limit among data, or only 0."""
    term = question.term
    if (limit := _limit_among_data(term, cap)) is not None:
        return limit
    atomic, continuous = measure.split(term)
    is_below_positive_terms = question.side < 0 and term.support[0] >= 0
    if atomic and continuous:
        values, log_masses = measure.atoms(term, up_to=cap if math.isfinite(cap) else -math.inf)
        kept = values < cap
        if values[kept & (values <= 2 * question.level if is_below_positive_terms else True)].any():
            if atomic.law.support[1] < cap or math.isinf(cap):
                return atomic
            log_share = float(log_sum(log_masses[kept]))
            return Part(log_share, Atoms(values[kept], log_masses[kept] - log_share))
    # On a lattice, or in a lower tail of positive terms, zeros that count are neither on the level nor in the way.
    is_harmless = (term.span is not None or is_below_positive_terms) and question.holds_at(0.0)
    if is_harmless or question.log_chance_of_zeros == -math.inf:
        return None
    return Part(log_mass_at_zero(term), Deterministic(0.0))


def _of_atoms_alone(question: Question, atoms: Part, digits: int, is_excess: bool) -> Value:
    """The part that was taken out. Given that all terms are such atoms, the count is tilted by their share."""
    log_chance = float(question.count.kappa(atoms.log_share))
    if atoms.law.support == (0, 0):
        log_distance = float(log(abs(question.level))) if is_excess else 0.0
        return from_log(log_chance + log_distance) if question.holds_at(0.0) else NOTHING
    given = question._replace(term=atoms.law, count=question.count.tilted(atoms.log_share))
    of_none = NOTHING
    if given.count.mean < _FAINT_COUNT and given.count.support[1] and measure.is_finite(given.count):
        # The tilt leaves so little beside a count of 0 that doubles would lose it.
        of_none = _of_atoms_alone(question, Part(-math.inf, Deterministic(0.0)), digits, is_excess)
        log_chance += float(given.count.log_survival(0.0))
        given = given._replace(count=without_atom(given.count, 0.0))
    found = distance_beyond(given, digits) if is_excess else tail(_between_atoms(given), digits)
    return total([of_none, scaled(found, log_chance)])


def _between_atoms(question: Question) -> Question:
    """For terms that are all atoms, as `threshold` does for an event."""
    level, span = question.level, question.term.span
    return question._replace(level=ties.threshold(level, span) if span else level + ties.TIE * abs(level))


def _with_one_other(question: Question, others: Law, digits: int) -> Value:
    """Sums of atoms and one term Y from the density. Over one step of their lattice, Y asks the same of them."""
    atomic, continuous = measure.split(question.term)
    assert atomic is not None
    assert continuous is not None
    span, (low, high) = atomic.law.span or 0.0, continuous.law.support
    steps = np.arange(math.floor((question.level - high) / span), math.ceil((question.level - low) / span) + 1)
    beyond_ends = exp(continuous.law.log_survival(question.level - steps * span))
    given = question._replace(term=atomic.law, count=others.tilted(atomic.log_share))
    parts = []
    for step, beyond_top, beyond_bottom in zip(steps, beyond_ends, beyond_ends[1:], strict=False):
        if (chance := beyond_bottom - beyond_top) > 0:
            value, error = tail(given._replace(level=(step + 0.5) * span), digits)
            parts.append(scaled(Value(value, error + measure.TAIL_NOISE * beyond_bottom / chance), math.log(chance)))
    log_chance = math.log(question.count.mean) + continuous.log_share + float(others.kappa(atomic.log_share))
    return scaled(total(parts), log_chance)


def _others_to_take_out(part: Remainder) -> Law | None:
    """The count besides a given term, if `_with_one_other` can take the sums in which only that one is no atom."""
    atomic, continuous = measure.split(part.question.term)
    if not (atomic and continuous and part.atoms is atomic and atomic.law.span and atomic.law.support != (0, 0)):
        return None
    low, high = continuous.law.support
    return counts.others(part.question.count) if high - low <= _MAX_STEPS * atomic.law.span else None


def _in_parts(question: Question, cap: Cap, digits: int, is_excess: bool) -> Value:
    part = Remainder(question, terms_of(question.term, cap.value), _atoms_in_the_way(question, cap.value))
    of_atoms = _of_atoms_alone(question, part.atoms, digits, is_excess) if part.atoms else NOTHING
    if not is_excess and cap.value >= question.term.support[1] and (others := _others_to_take_out(part)):
        with_one = _with_one_other(question, others, digits)
        if question.count.support[1] <= 1:
            return total([of_atoms, with_one])
        with contextlib.suppress(NoMethodError):  # what is left may be too little to be seen
            return total([of_atoms, with_one, invert(part._replace(others=others), cap.length, digits, is_excess)])
    return total([of_atoms, invert(part, cap.length, digits, is_excess)])


def needs_cap(question: Question) -> bool:
    """Whether κ is still finite at the end of its domain, so that there may be no saddle point."""
    low, high, closed = question.term.domain
    return closed and math.isfinite(high if question.side > 0 else low)


def has_slow_branch(question: Question) -> bool:
    """Whether rare terms far above the level would stretch the series' period, and so make it long."""
    term = question.term
    low, high = term.support
    if math.isinf(low):
        return False
    reach = max(question.level - question.count.support[0] * low, 0.0)
    if math.isfinite(high):
        return high > low + 2 * reach
    fall = term.domain.high * reach
    return fall < _SLOW_FALL and float(term.log_survival(low + reach)) + fall < -_RARE_BRANCH


def _length_to_see(term: Law) -> float:
    """One over a tilt under which values above 0 are not lost in the rounding of a far larger mass at 0."""
    depth = -float(term.log_survival(0.0))
    return term.support[1] / depth if 1 < depth < math.inf else math.inf


def _no_cap(question: Question) -> Cap:
    typical_count, _ = measure.bulk(question.count)
    return Cap(math.inf, question.term.spread * math.sqrt(max(typical_count, 1)))


def _beyond_caps(question: Question, count: Law, cap: Cap) -> Iterator[Value]:
    """What the caps take from the excess: any part of a term or of the count beyond its cap is all above the level."""
    term = question.term
    if cap.value < term.support[1]:
        on_lattice = term.span * math.ceil(cap.value / term.span) if term.span else cap.value
        value, error = from_log(math.log(count.mean) + float(term.log_excess(on_lattice)), measure.TAIL_NOISE)
        yield Value(value, error + math.exp(cap.log_shortfall))
    if count is not question.count:
        log_more_terms = float(question.count.log_excess(count.support[1]))
        yield from_log(math.log(abs(term.mean)) + log_more_terms, measure.TAIL_NOISE)


def _of_zeros(question: Question) -> Value:
    noise = measure.TAIL_NOISE + measure.given_noise(question.count) + measure.given_noise(question.term)
    return from_log(question.log_chance_of_zeros if question.side < 0 else question.log_chance_of_others, noise)


def beyond(question: Question, digits: int, is_excess: bool = False) -> Value:
    """The probability, or else the mean distance by which the sum passes the level on the question's side.

    On a lattice that distance is measured from half a step short of the level.
    """
    if question.is_out_of_reach:
        return NOTHING
    if question.side < 0 and needs_cap(question):
        question = mirrored(question)
    count = counts.capped(question) if question.has_heavy_count else question.count
    bounded = question._replace(count=count)
    cap = _no_cap(bounded)
    if question.side > 0 and (needs_cap(question) or has_slow_branch(question) or measure.is_finite(question.term)):
        cap = cap_for(bounded)
        cap = cap._replace(length=min(cap.length, _length_to_see(question.term)))
    found = _in_parts(bounded, cap, digits, is_excess)
    if is_excess:
        return total([found, *_beyond_caps(question, count, cap)])
    if cap.log_shortfall == -math.inf:
        return found
    log_change = math.log(count.mean) + float(question.term.log_survival(cap.value)) + cap.log_shortfall
    return Value(found.probability, found.error + precision.from_log(log_change) / found.probability)


def distance_beyond(question: Question, digits: int) -> Value:
    """E(S − a)⁺ on side 1, and E(a − S)⁺ on side −1. The level a need not lie between the points of a lattice."""
    level, side, span = question.level, question.side, question.term.span
    low, high = range_of(question.term, question.count)
    if not (ties.exceeds(high, level) if side > 0 else ties.exceeds(level, low)):
        return NOTHING
    between = _between_atoms(question) if span else question
    if side < 0 and is_only_zeros(between):
        return from_log(question.log_chance_of_zeros + math.log(level))
    if span is None:
        return beyond(question, digits, is_excess=True)
    # From the level to the next point of the lattice, and from that point on.
    to_next = max(side * (between.level - level) + span / 2, 0.0)
    further = beyond(between._replace(level=between.level + side * span), digits, is_excess=True)
    return total([scaled(tail(between, digits), float(log(to_next))), further])


def goal_for(digits: int) -> float:
    return _GOOD_ENOUGH if digits == DEFAULT_DIGITS else 10.0**-digits


def rarer_side(question: Question) -> Question:
    """Of the question and its opposite, the one that is likely to be the rarer among sums that are not of zeros."""
    term, count = question.term, question.count
    typical_count = count.mean if math.isfinite(count.mean) else measure.bulk(count)[0]
    typical_count = math.exp(max(math.log(typical_count) - question.log_chance_of_others, 0.0))
    if math.isfinite(term.mean):
        is_high = question.level > typical_count * term.mean
    else:
        is_high = math.log(typical_count) + float(term.log_survival(question.level)) < math.log(0.5)
    return question._replace(side=1 if is_high else -1)


def tail(question: Question, digits: int) -> Value:
    """From the rarer side first, as the other's terms are larger and its series longer."""
    if question.is_out_of_reach or question.opposite.is_out_of_reach:
        return Value(int(question.opposite.is_out_of_reach), 0.0)
    if is_only_zeros(question):
        return _of_zeros(question)
    first = rarer_side(question)

    def from_side(asked: Question) -> Value:
        found = beyond(asked, digits)
        return found if asked.side == question.side else complement(found)

    attempts = [functools.partial(from_side, first), functools.partial(from_side, first.opposite)]

    def is_enough(found: Value) -> bool:
        # An atom or a kink at the level blurs it alike from both sides, so only a difference is worth doing again.
        is_direct = first.side == question.side and found.error < _CANCELLED
        return found.error <= goal_for(digits) or is_direct or found.probability > _CANCELLED

    return best_of(attempts, is_enough)
