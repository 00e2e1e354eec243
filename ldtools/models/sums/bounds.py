"""Quick bounds on a sum's tail, from the transform that the exact route inverts in full."""

import math

from ldtools.models.sums.exact import _capped, _uncapped
from ldtools.models.sums.model import Tail, threshold
from ldtools.numerics import enclosure
from ldtools.numerics.enclosure import Bounds

_SHARE_OF_TERMS = 8  # an exact value may take this many times more


def enclose(event: Tail, log_claim: float) -> Bounds:
    term, level = event.model.term, threshold(event)
    if event.model.count == 1:
        log_tail = float(term.log_survival(level))
        return Bounds(log_tail, log_tail)
    needs_cap = term.domain.closed and math.isfinite(term.domain.high)
    transform = (_capped(event) if needs_cap else _uncapped(event)).transform
    tilts = enclosure.tilts_around_saddle(transform, level)
    return enclosure.tail(transform, level, log_claim, tilts, transform.max_terms // _SHARE_OF_TERMS)
