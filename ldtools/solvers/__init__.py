"""Exact values, each with an error estimate."""

import mpmath

from ldtools.description import counting, optional, require
from ldtools.errors import InputError, NoMethodError
from ldtools.methods import Method, candidates, first_that_applies
from ldtools.models import Event
from ldtools.models.event import foregone
from ldtools.numerics import precision
from ldtools.numerics.contour import Value
from ldtools.solvers.exact_result import Exact
from ldtools.solvers.occupancy_circle import OCCUPANCY_CIRCLE
from ldtools.solvers.poisson_occupancy import POISSON_OCCUPANCY
from ldtools.solvers.sum_inversion import SUM_INVERSION

SOLVERS: tuple[Method[Value], ...] = (SUM_INVERSION, POISSON_OCCUPANCY, OCCUPANCY_CIRCLE)
MAX_DIGITS = 300
_DEFAULT_DIGITS = 10
_USELESS = 0.2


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
    digits = require("digits", digits, optional(counting))
    if digits is not None and digits > MAX_DIGITS:
        raise InputError(f"must be at most {MAX_DIGITS}, not {digits}", "digits")
    if known is not None:
        return Exact(mpmath.mpf(known.probability), 0.0, "foregone", (known.reason,))
    chosen = first_that_applies(methods, event)
    probability, error = chosen.run(event, digits or _DEFAULT_DIGITS)
    error = max(float(error), 10.0 ** -(max(digits or 0, 14) + 2))
    if not (error < _USELESS and probability > 0):
        raise NoMethodError(f"the {chosen.name} route cannot reach one correct digit here; use an estimate")
    warnings: tuple[str, ...] = ()
    if digits is not None and error > 10.0**-digits:
        warnings = (f"{digits} digits were asked for, but this route only reaches a relative error of {error:.0e}",)
    return Exact(precision.public(min(probability, 1)), error, chosen.name, warnings=warnings)
