"""All that the verbs know of a family of models."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ldtools.core.approximation import Approximated
from ldtools.core.event import Event, Model
from ldtools.core.exact import Quantity
from ldtools.core.methods import Method
from ldtools.core.rate import Rate
from ldtools.numerics.contour import Value


@dataclass(frozen=True)
class Family:
    """A family's models, events and methods. In each list of methods, "auto" takes the first that applies.

    Attributes
    ----------
    events
        Those that this family answers.
    models
        Each model, with the events that a problem file may ask of it; one may belong to another family.
    rates, approximations
        Methods that take the event.
    exact_routes
        Methods that take the event and the digits to aim at.
    mean_routes, excess_routes
        Like `exact_routes`, for E X and E (X − level)⁺ of the X ≥ 0 that the event is about. A value may be infinite.
        A mean is also asked of a foregone event, unless X is always 0. An excess never is.
    any_sign
        Whether X may be negative, or the event bound it from above. Its first route for a mean or an excess is
        then asked of every event, and may give 0 or less.
    own_mean
        Of the event and the digits, in place of `mean_routes` where X is not what the level bounds.
    rate_at_twist
        A method that takes the event and a twist other than the optimal one.
    quick_exponent
        The exponent of `rate` without its formulas, for events that feel the tail of their model's data.
    log_cost
        Of the event, its rate and a twist: the log of the predicted cost at that twist over the least. None where
        the optimal twist changes over time, so that no one number stands for it.
    """

    events: tuple[type[Event], ...]
    models: Mapping[type[Model], tuple[type[Event], ...]]
    rates: tuple[Method[Rate], ...]
    approximations: tuple[Method[Approximated], ...]
    exact_routes: tuple[Method[Value], ...]
    mean_routes: tuple[Method[Value], ...] = ()
    excess_routes: tuple[Method[Value], ...] = ()
    any_sign: bool = False
    own_mean: Callable[[Any, int], Quantity] | None = None
    rate_at_twist: Method[Rate] | None = None
    quick_exponent: Callable[[Any], float] | None = None
    log_cost: Callable[[Any, Rate, float], float] | None = None
