"""The fewest servers, smallest buffer or highest load that keeps a probability under a target.

This chooses what the search compares with the target: exact values, else estimates, else an approximation.
"""

import contextlib
from dataclasses import replace
from functools import partial
from typing import Any

import mpmath

from ldtools.core.description import optional, positive, require
from ldtools.core.event import Event, file_key, foregone, lacks_level, levels_of, reduced, refuses_sizing
from ldtools.core.methods import candidates
from ldtools.core.validity import unjudged
from ldtools.errors import InputError, LdtoolsError, NoMethodError, UnstableError, unknown
from ldtools.models import FAMILIES, family_of
from ldtools.numerics.isolation import isolated
from ldtools.verbs.approximate import approximate
from ldtools.verbs.bootstrap.ranges import with_range_of_value
from ldtools.verbs.bootstrap.resamples import Bootstrap, bootstrap_of
from ldtools.verbs.exact import exact, rough_exact
from ldtools.verbs.sizing.dead_ends import NoValueError
from ldtools.verbs.sizing.dial import Dial, dial_of
from ldtools.verbs.sizing.keys import full_key
from ldtools.verbs.sizing.result import Sizing, sizing_of
from ldtools.verbs.sizing.search import search
from ldtools.verbs.sizing.target import read_target
from ldtools.verbs.sizing.trials import Trials

_OTHER_METHODS = ("simulation", "approximation")
_ROUGH = 1e-3  # a probability with a larger relative error makes the answer doubtful
_NEAR_ENOUGH = 0.3  # in log P, for a value that is only where another search starts


def _require_method(event: Event, method: Any) -> None:
    if method in _OTHER_METHODS:
        return
    if not any(isinstance(event, family.events) for family in FAMILIES):
        event = reduced(event)
    routes = family_of(event).exact_routes
    try:
        candidates(routes, event, method)
    except InputError:
        names = [route.name for route in routes if isinstance(event, route.events)]
        raise unknown("method", method, {"auto", *_OTHER_METHODS, *names}, "method") from None


def _by_exact_values(dial: Dial, target: mpmath.mpf, start: float, method: str = "auto") -> Sizing:
    trials = Trials(dial, target, lambda event: exact(event, method))
    bracket = search(trials, start)
    found = sizing_of(trials, bracket)
    error = max(trial.error for trial in (bracket.safe, bracket.unsafe or bracket.safe))
    if error <= _ROUGH:
        return found
    warning = (
        f"the answer rests on probabilities with a relative error of {error:.0e}; the method 'simulation' may do better"
    )
    return replace(found, warnings=(*found.warnings, warning))


def _exactly_from(dial: Dial, target: mpmath.mpf, start: float) -> Sizing | None:
    """A route that failed far from the answer may apply near it."""
    try:
        if exact(dial.at(start)).method != "foregone":
            return _by_exact_values(dial, target, start)
    except NoValueError:
        raise
    except NoMethodError:
        pass
    return None


def _by_approximation(dial: Dial, target: mpmath.mpf) -> Sizing:
    trials = Trials(dial, target, approximate)
    with unjudged():
        bracket = search(trials, dial.start)
    unsafe = bracket.unsafe and trials.solved(bracket.unsafe.value, approximate)
    return sizing_of(trials, bracket._replace(unsafe=unsafe, safe=trials.solved(bracket.safe.value, approximate)))


def _first_guess(dial: Dial, target: mpmath.mpf) -> float:
    """A simulation is slow, and may be hopeless far from the answer."""
    try:
        with unjudged():
            return search(Trials(dial, target, approximate), dial.start, tolerance=_NEAR_ENOUGH).safe.value
    except LdtoolsError:
        return dial.start


def _without_exact_route(dial: Dial, target: mpmath.mpf, method: str, run: dict[str, Any]) -> Sizing:
    # The one place where the mathematics calls on simulation; the import contracts list it.
    from estimators.sizing import Simulator, by_simulation

    simulator, guess = Simulator(**run), _first_guess(dial, target)
    if method == "simulation":
        return by_simulation(dial, target, guess, simulator)
    if guess != dial.start and (found := _exactly_from(dial, target, guess)):
        return found
    try:
        simulated = by_simulation(dial, target, guess, simulator)
    except NoValueError:
        raise
    except NoMethodError as failure:
        cause = f"there is no exact route, and simulation failed: {failure}"
        try:
            found = _by_approximation(dial, target)
        except NoMethodError:
            raise NoMethodError(cause) from None
        warning = f"the answer rests on an approximation, since {cause}"
        return replace(found, warnings=(warning, *found.warnings), trustworthy=not simulator.runs)
    return _exactly_from(dial, target, simulated.value) or simulated


def _sized(dial: Dial, target: mpmath.mpf, method: str, run: dict[str, Any]) -> Sizing:
    if method == "approximation":
        return _by_approximation(dial, target)
    if method != "simulation":
        try:
            return _by_exact_values(dial, target, dial.start, method)
        except NoMethodError as error:
            if method != "auto" or isinstance(error, NoValueError):
                raise
    return _without_exact_route(dial, target, method, run)


def _with_range(found: Sizing, dial: Dial, target: mpmath.mpf, method: str, bootstrap: Bootstrap) -> Sizing:
    """Resamples are too many to simulate. Without an exact route they are approximated, to agree at the answer."""
    sized = dial.at(found.value)
    if method != "approximation":
        solve = partial(rough_exact, method="auto" if method == "simulation" else method)
        try:
            solve(sized)
        except NoMethodError:
            pass
        else:
            return with_range_of_value(found, bootstrap, solve, target)
    try:
        approximated = approximate(sized).probability
    except NoMethodError as failure:
        raise NoMethodError(f"a range needs an exact route or an approximation: {failure}") from None
    found = replace(found, notes=(*found.notes, "the range rests on an approximation, scaled to agree at the answer"))
    scale = approximated / found.probability if found.probability else 1
    return with_range_of_value(found, bootstrap, approximate, target * scale)


@isolated
def size(
    event: Event,
    probability: Any,
    method: str = "auto",
    over: str | None = None,
    *,
    rtol: float | None = None,
    max_seconds: float | None = None,
    rng: Any = None,
    workers: int | None = None,
    uncertainty: bool | int = False,
) -> Sizing:
    """The least generous value of a level or parameter at which an event's probability is at most `probability`.

    Parameters
    ----------
    event : Event
        Its own value of the key is only where the search starts, and the model may be unstable there. If the
        probability is not monotone, as for a first passage in a window that opens after time 0, start on the
        side of its peak that you mean.
    probability : float, str or mpmath.mpf
        The target, between 0 and 1. It may be written as "0.5%", "1/200" or "1 in 200".
    method : str, default "auto"
        An exact route, "simulation" or "approximation". "auto" takes the first of those that works.
    over : str, optional
        Any numeric key, as in a problem file: "model.servers", "model.arrivals.rates[0]", "event.time". An ending
        that no other key has will do, such as "servers". By default it is the level, for a loss the waiting room,
        and for a Markov model the one parameter in its target.
    rtol : float, default 0.01
        For a simulation, the relative standard error of the estimates that are near the target.
    max_seconds : float, default 60
        For a simulation, a limit on the sampling time of all its runs together.
    rng : int, numpy.random.Generator or None
        For a simulation or resamples, the seed.
    workers : int, optional
        For a simulation, the threads to use. All cores by default.
    uncertainty : bool or int, default False
        Whether to add a 95% range over resamples of the data in the model, or how many to take in place of 119.

    Returns
    -------
    Sizing

    Raises
    ------
    NoMethodError
        If no value meets the target, or if all do and none is the least generous.
    InputError
        If the key is unknown, or has no effect on the probability.

    Notes
    -----
    The search takes few steps because the logarithm of the probability is smooth, and nearly linear in a level
    (the large-deviations principle).
    """
    with contextlib.suppress(UnstableError):
        foregone(event)
    target = read_target(probability)
    _require_method(event, method)
    for name, limit in (("rtol", rtol), ("max_seconds", max_seconds)):
        require(name, limit, optional(positive))
    if over is None and (reason := lacks_level(event)) is not None:
        raise InputError(f"must name the key to size, since {reason}", "over")
    key = file_key(levels_of(event).key) if over is None else full_key(event, over)
    dial = dial_of(event, key)
    if dial.is_level:
        foregone(dial.at(dial.start))  # no level cures an instability
        if (reason := refuses_sizing(event)) is not None:
            raise NoMethodError(reason)
    bootstrap = bootstrap_of(event, uncertainty, rng)
    run = {"rtol": rtol, "max_seconds": max_seconds, "rng": bootstrap.seed if bootstrap else rng, "workers": workers}
    found = _sized(dial, target, method, run)
    return _with_range(found, dial, target, method, bootstrap) if bootstrap else found
