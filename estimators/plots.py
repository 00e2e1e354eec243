"""Pictures. Each function draws on a matplotlib axis, a new one if none is given, and returns it.

Probabilities are drawn by their logarithms, so those below the range of floats show like any other.
"""

import contextlib
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

import ldtools
from estimators import runner, vector_plots
from estimators.axes import WIDE_RANGE, labelled_axis, powers_of_ten
from estimators.diagnostics import Z_95
from estimators.estimator import Estimator, generate
from estimators.fit_plots import dispersion, quantiles, survival
from estimators.result import Estimate
from estimators.schemes import VectorPictures, schemes_of
from estimators.sizing import Simulator
from estimators.sweeps import ANSWERS, Sweep, few_numbers, sweep
from ldtools.core.description import list_of, one_of, require, with_entry
from ldtools.core.event import at_level, axis_labels, file_key, foregone, level_of, levels_of, reduced
from ldtools.core.results import log10
from ldtools.errors import InputError, NoMethodError
from ldtools.models import family_of
from ldtools.numerics import precision
from ldtools.numerics.arrays import LOG_10, Array, floats
from ldtools.numerics.isolation import isolated
from ldtools.verbs.sizing.curve import around
from ldtools.verbs.sizing.dial import dial_of
from ldtools.verbs.sizing.trials import Trial, Trials

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "convergence",
    "cost",
    "curves",
    "dispersion",
    "paths",
    "plane",
    "quantiles",
    "rate_function",
    "sizing",
    "survival",
    "tail",
    "twist",
]

_BEYOND = 0.15  # how far a curve goes on past the event's level, as a share of the way there
_CURVE_POINTS = 16
_SIMULATED_POINTS = 8
_SIMULATED_SECONDS = 20  # for all the points of one picture


def _levels(event: Any, count: int) -> Array:
    """From about the typical level to a little beyond the event's."""
    levels = levels_of(event)
    own, typical = level_of(event), schemes_of(reduced(event)).pictures.typical_level(reduced(event))
    if math.isinf(own):
        own = typical + count * levels.scale
    values = np.linspace(typical, own + _BEYOND * (own - typical or levels.scale), count)
    values = np.maximum(values, levels.lowest)
    return np.unique(np.round(values / levels.step) * levels.step if levels.step else values)


def _twisted(event: ldtools.Event) -> ldtools.Rate:
    rate = ldtools.rate(event)
    if foregone(event) is not None or rate.twist is None or math.isinf(rate.twist):
        raise NoMethodError(
            f"there is no twist or optimal path to draw: {rate.notes[0] if rate.notes else 'out of reach'}"
        )
    return rate


@isolated
def curves(result: Sweep, ax: "Axes | None" = None) -> "Axes":
    """A sweep's probabilities on a log scale: approximation, exact value, and estimates with 95% intervals."""
    ax = labelled_axis(ax, "Probability", result.key.removeprefix("event."), "probability")
    on_axis = [point for point in result.points if math.isfinite(point.value)]
    for name in result.answers:
        shown = [(point.value, answer) for point in on_axis if (answer := getattr(point, name)) and answer.probability]
        if not shown:
            continue
        x, y = floats([(value, answer.log10_probability) for value, answer in shown]).T
        label = f"{name} ({shown[-1][1].method})"
        if name == "estimate":
            reach = abs(floats([[log10(end) for end in answer.interval] for _, answer in shown]).T - y)
            ax.errorbar(x, y, reach, fmt="o", color="C3", markersize=4, capsize=3, label=f"{label}, 95%")
        else:
            ax.plot(x, y, "-" if name == "exact" else "--", color="C0" if name == "exact" else "C1", label=label)
    powers_of_ten(ax)
    if ax.has_data():
        ax.legend()
    return ax


@isolated
def tail(
    event: ldtools.Event,
    levels: Iterable[float] | None = None,
    ax: "Axes | None" = None,
    answers: tuple[str, ...] = ANSWERS,
    **run: Any,
) -> "Axes":
    """The probability against the level; `run` is passed to `sweep`."""
    values = _levels(event, 10) if levels is None else levels
    run.setdefault("rtol", 0.05)
    return curves(sweep(event, file_key(levels_of(event).key), values, answers, **run), ax)


def _exact_or_approximate(event: ldtools.Event) -> ldtools.Exact | ldtools.Approximation:
    try:
        return ldtools.exact(event)
    except NoMethodError:
        return ldtools.approximate(event)


def _draw_trials(ax: "Axes", trials: list[Trial], is_stepped: bool) -> None:
    shown = [trial for trial in trials if not trial.is_unstable and trial.answer.probability]
    for kind, style, color, label in (
        (ldtools.Exact, "-", "C0", "exact"),
        (ldtools.Approximation, "--", "C1", "approximate"),
        (Estimate, ":", "C0", "estimate, 95%"),
    ):
        if not (points := [trial for trial in shown if isinstance(trial.answer, kind)]):
            continue
        x, y, errors = floats([(trial.value, trial.answer.log10_probability, trial.error) for trial in points]).T
        reach = Z_95 * errors / LOG_10 if kind is Estimate else None
        marker = "o" if is_stepped or kind is Estimate else ""
        ax.errorbar(x, y, reach, fmt=marker + style, color=color, markersize=3, capsize=3, label=label)
    unstable = [trial.value for trial in trials if trial.is_unstable]
    if unstable:
        ax.plot(unstable, np.zeros(len(unstable)), "x", color="0.4", label="unstable")


@isolated
def sizing(
    event: ldtools.Event, result: ldtools.Sizing, ax: "Axes | None" = None, workers: int | None = None
) -> "Axes":
    """The probability over the key that `ldtools.size` sized for this event, with the target and the answer."""
    from matplotlib.ticker import MaxNLocator

    if not isinstance(result, ldtools.Sizing) or result.target is None:
        raise InputError(f"must be what ldtools.size returned, not {result!r}", "result")
    dial = dial_of(with_entry(event, result.key.removeprefix("event."), result.value), result.key)
    if result.seed is None:
        trials = around(Trials(dial, result.target, _exact_or_approximate), result.value, _CURVE_POINTS)
    else:
        simulator = Simulator(None, _SIMULATED_SECONDS, result.seed + 1, workers)
        trials = around(Trials(dial, result.target, simulator.rough), result.value, _SIMULATED_POINTS)

    ax = labelled_axis(ax, "Sizing", result.key.removeprefix("event."), "probability")
    _draw_trials(ax, trials, dial.is_stepped)
    ax.axhline(
        log10(result.target), color="0.3", linestyle="--", label=f"target {precision.digits_of(result.target, 4)}"
    )
    ax.axvline(result.value, color="C3", label=f"{result.bound} {result.value:.6g}")
    if result.probability:
        ax.plot(result.value, result.log10_probability, "o", color="C3")
    if result.interval and result.interval[0] < result.interval[1]:
        ax.axvspan(*np.clip(result.interval, *ax.get_xlim()), color="C3", alpha=0.15, label="95% interval")
    if trials and 0 < WIDE_RANGE * trials[0].value < trials[-1].value:
        ax.set_xscale("log")
    elif isinstance(result.value, int):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    powers_of_ten(ax)
    ax.legend()
    return ax


@isolated
def rate_function(event: ldtools.Event, levels: Iterable[float] | None = None, ax: "Axes | None" = None) -> "Axes":
    """The exponent against the level, with the event's own marked."""
    key, points = levels_of(event).key, []
    may_simulate = isinstance(schemes_of(reduced(event)).pictures, VectorPictures)
    for level in (
        _levels(event, _SIMULATED_POINTS if may_simulate else 25)
        if levels is None
        else require("levels", levels, few_numbers)
    ):
        with contextlib.suppress(InputError, NoMethodError):
            points.append((level, ldtools.rate(at_level(event, level)).exponent))
    ax = labelled_axis(ax, "Rate function", key, "exponent")
    ax.plot(*floats(points).reshape(-1, 2).T)
    ax.plot(level_of(event), ldtools.rate(event).exponent, "o", color="C3", label="this event")
    ax.legend()
    return ax


@isolated
def paths(event: ldtools.Event, count: int = 5, ax: "Axes | None" = None, rng: Any = None) -> "Axes":
    """The optimal path, with sample paths under its twist."""
    rate, event = _twisted(event), reduced(event)
    generator = np.random.default_rng(runner.seed_from(rng))
    pictures = schemes_of(event).pictures
    ax = labelled_axis(ax, "Paths to the rare event", *axis_labels(event))
    if isinstance(pictures, VectorPictures):
        vector_plots.paths(ax, rate, pictures.story(event, rate, count, generator))
        return ax
    span = pictures.time_span(event, rate)
    for k in range(count):
        times, values = pictures.sample_path(event, rate, span, generator)
        ax.step(times, values, where="post", color="C0", alpha=0.45, linewidth=0.8, label="twisted sample" * (k == 0))
    times = np.linspace(*span, 80)
    if rate.path is not None:
        ax.plot(times, rate.path(times), color="C3", linewidth=2, label="optimal path")
    if rate.typical_path is not None:
        ax.plot(times, rate.typical_path(times), "--", color="C2", label="most likely path")
    ax.axhline(pictures.height(event), color="0.3", linestyle=":", label="level")
    ax.legend()
    return ax


@isolated
def plane(
    event: ldtools.Event,
    variables: tuple[str, str] | None = None,
    count: int = 5,
    ax: "Axes | None" = None,
    rng: Any = None,
) -> "Axes":
    """A Markov model's paths in the plane of two variables; by default the two that matter most."""
    rate: Any = _twisted(event)
    pictures = schemes_of(reduced(event)).pictures
    if not isinstance(pictures, VectorPictures) or len(rate.variables) < 2:
        raise NoMethodError("a plane is drawn for a Markov model with at least two variables")
    story = pictures.story(event, rate, count, np.random.default_rng(runner.seed_from(rng)))
    if variables is None:
        pair = vector_plots.main_pair(rate, story)
    else:
        pair = [
            rate.variables.index(name) for name in require("variables", variables, list_of(one_of(*rate.variables)))
        ]
        if len(pair) != 2 or pair[0] == pair[1]:
            raise InputError(f"must name two different variables, not {variables!r}", "variables")
    ax = labelled_axis(ax, "Paths in a plane", *(rate.variables[k] for k in pair))
    vector_plots.plane(ax, rate, story, pair)
    return ax


@isolated
def twist(event: ldtools.Event, ax: "Axes | None" = None) -> "Axes":
    """The optimal twist over time."""
    rate, event = _twisted(event), reduced(event)
    pictures = schemes_of(event).pictures
    ax = labelled_axis(ax, "Optimal twist", axis_labels(event).across, "twist")
    if isinstance(pictures, VectorPictures):
        vector_plots.twists(ax, rate, pictures.story(event, rate, 0, np.random.default_rng(0)))
        return ax
    times = np.linspace(*pictures.time_span(event, rate), 300)
    ax.plot(times, rate.twist_at(times) if rate.twist_at else np.full(times.size, rate.twist))
    return ax


@isolated
def convergence(
    estimator: Estimator | ldtools.Event, samples: int = 100_000, ax: "Axes | None" = None, rng: Any = None
) -> "Axes":
    """One run's estimate and 95% interval as it goes on, against the exact value if there is one."""
    estimator, seed = estimator if isinstance(estimator, Estimator) else generate(estimator), runner.seed_from(rng)
    # A shorter run with the same seed is the start of a longer one.
    sizes = np.unique(np.geomspace(min(max(samples / 300, 30), samples), samples, 14).round())
    runs = [run for size in sizes if (run := estimator.run(samples=int(size), rng=seed)).hits]
    ax = labelled_axis(ax, f"Convergence of {estimator.method}", "replications", "probability")
    rows = [(run.samples, *map(log10, (run.probability, *run.interval))) for run in runs]
    x, y, low, high = floats(rows).reshape(-1, 4).T
    ax.fill_between(x, low, high, color="C3", alpha=0.2, label="95% interval")
    ax.plot(x, y, "o-", color="C3", markersize=3, label="estimate")
    with contextlib.suppress(NoMethodError):
        if (exact := ldtools.exact(estimator.event)).probability:
            ax.axhline(exact.log10_probability, color="C0", label="exact")
    ax.set(xscale="log", xlim=(sizes[0] / 1.2, sizes[-1] * 1.2))
    powers_of_ten(ax)
    ax.legend()
    return ax


@isolated
def cost(event: ldtools.Event, ax: "Axes | None" = None) -> "Axes":
    """The predicted cost against the twist, over that at the optimal twist; for a sum or one server."""
    rate, event = _twisted(event), reduced(event)
    log_cost = family_of(event).log_cost
    if log_cost is None or not rate.twist:
        raise NoMethodError("cost against twist is drawn for a rare event whose optimal twist is one number")
    twists = rate.twist * np.linspace(0.4, 1.6, 121)
    losses = floats([log_cost(event, rate, theta) for theta in twists]) / LOG_10
    ax = labelled_axis(ax, "Cost against twist", "twist", "predicted cost, over the least")
    ax.plot(twists, losses)
    ax.axvline(rate.twist, color="C3", linestyle=":", label="optimal twist")
    if np.isinf(losses).any():
        ax.axvspan(twists[np.isinf(losses)].min(), twists[-1], color="0.85", label="infinite variance")
    powers_of_ten(ax)
    ax.legend()
    return ax
