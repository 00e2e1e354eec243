"""An asymptotic approximation of any event's probability."""

import mpmath

from ldtools.core.approximation import Approximation
from ldtools.core.event import Event, foregone, reduced
from ldtools.core.methods import candidates, first_that_applies
from ldtools.models import family_of
from ldtools.numerics import precision
from ldtools.numerics.isolation import isolated
from ldtools.verbs.cautions import cautions
from ldtools.verbs.routes import require_mathematics


@isolated
def approximate(event: Event, method: str = "auto") -> Approximation:
    """An asymptotic approximation of an event's probability.

    Parameters
    ----------
    event : Event
    method : str, default "auto"
        "auto" takes the sharpest that applies; the manual lists the others.

    Returns
    -------
    Approximation
        It is checked against quick bounds on this very probability, and has a warning if it may be off
        by more than 3 times, or cannot be checked.

    Notes
    -----
    For sums and occupancy the default is the formula of Lugannani and Rice, "Saddle point
    approximation for the distribution of the sum of independent random variables", on the
    finite-size cumulant and with a lattice correction.
    """
    known = foregone(event)
    solved = reduced(event)
    methods = candidates(family_of(solved).approximations, solved, method)
    if known is not None:
        return Approximation(mpmath.mpf(known.probability), "foregone", (known.reason,), warnings=cautions(event))
    require_mathematics(solved)
    chosen = first_that_applies(methods, solved)
    found = chosen.run(solved)
    return Approximation(
        precision.from_log(found.log_probability),
        chosen.name,
        found.notes,
        found.details,
        found.warnings + cautions(event),
    )
