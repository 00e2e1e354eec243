"""The exact routes, and the choice among them."""

import mpmath

from ldtools.asymptotics.data import cautions
from ldtools.description import optional, require
from ldtools.methods import Method, candidates
from ldtools.models import Event
from ldtools.models.event import foregone
from ldtools.numerics import precision
from ldtools.numerics.contour import Value
from ldtools.solvers.choice import best_of, digit_count
from ldtools.solvers.exact_result import Exact
from ldtools.solvers.exponential_service import EXPONENTIAL_SERVICE
from ldtools.solvers.occupancy_circle import OCCUPANCY_CIRCLE
from ldtools.solvers.passage_laplace import PASSAGE_LAPLACE
from ldtools.solvers.poisson_occupancy import POISSON_OCCUPANCY
from ldtools.solvers.queue_inversion import QUEUE_INVERSIONS
from ldtools.solvers.sum_inversion import SUM_INVERSION
from ldtools.solvers.uniformization import UNIFORMIZATION

SOLVERS: tuple[Method[Value], ...] = (
    SUM_INVERSION,
    POISSON_OCCUPANCY,
    OCCUPANCY_CIRCLE,
    UNIFORMIZATION,
    PASSAGE_LAPLACE,
    EXPONENTIAL_SERVICE,
    *QUEUE_INVERSIONS,
)


def exact(event: Event, method: str = "auto", digits: int | None = None) -> Exact:
    """The numerically exact probability of an event, with an estimate of its error.

    Parameters
    ----------
    event : Event
    method : str, default "auto"
        "auto" takes the best route that applies; the manual lists the others.
    digits : int, optional
        Significant digits to reach. The result warns if its route cannot. By default it aims at 10.

    Returns
    -------
    Exact

    Raises
    ------
    NoMethodError
        If no route covers the model, or none reaches even one digit.

    Notes
    -----
    Transforms are inverted by the trapezoidal rule as in Abate and Whitt, "The Fourier-series method
    for inverting transforms of probability distributions", on a contour through the saddle point.
    """
    known = foregone(event)
    methods = candidates(SOLVERS, event, method)
    digits = require("digits", digits, optional(digit_count))
    if known is not None:
        return Exact(mpmath.mpf(known.probability), 0.0, "foregone", (known.reason,), cautions(event))
    probability, error, name = best_of(methods, event, digits)
    warnings: tuple[str, ...] = ()
    if digits is not None and error > 10.0**-digits:
        warnings = (f"{digits} digits were asked for, but this route only reaches a relative error of {error:.0e}",)
    return Exact(precision.public(min(probability, 1)), error, name, warnings=warnings + cautions(event))
