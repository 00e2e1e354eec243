"""Pictures of a fit beside its data. `estimators.plots` exports them."""

import math
from typing import TYPE_CHECKING

import numpy as np

import ldtools
from estimators.axes import WIDE_RANGE, labelled_axis, powers_of_ten
from ldtools.errors import NoMethodError
from ldtools.numerics.arrays import LOG_10, Array
from ldtools.numerics.isolation import isolated

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LAWS_DRAWN = 4
_LAW_POINTS = 600
_OFF_THE_PAGE = -99  # a base-10 logarithm that stands for 0, so that the curve is seen to fall


def _laws_to_draw(fit: ldtools.Fit) -> list[tuple[str, ldtools.Law]]:
    """The best few, and the one with a threshold."""
    shown = [each for k, each in enumerate(fit.candidates) if k < _LAWS_DRAWN or each.name == "spliced"]
    if not (laws := [(each.name, each.model) for each in shown if isinstance(each.model, ldtools.Law)]):
        raise NoMethodError("this picture is of laws, and the fit is of arrival processes")
    return laws


def _scale_for(values: Array) -> str:
    positive = values[values > 0]
    is_wide = positive.size and positive.max() > WIDE_RANGE * np.median(positive)
    return "log" if is_wide and values.min() >= 0 else "linear"


@isolated
def survival(fit: ldtools.Fit, ax: "Axes | None" = None) -> "Axes":
    """The chance of reaching each value, in the data and under the best laws of a fit, and on beyond the data."""
    from ldtools.data.fitting.laws.curves import survival_of_data

    laws, (values, shares) = _laws_to_draw(fit), survival_of_data(fit.data.observations)
    ax = labelled_axis(ax, "Survival function", "x", "P(X ≥ x)")
    if (scale := _scale_for(fit.data.observations)) == "log":
        levels = np.geomspace(values[values > 0][0], 3 * values[-1], _LAW_POINTS)
    else:
        levels = np.linspace(values[0], values[-1] + (np.ptp(values) or 1) / 2, _LAW_POINTS)
    ax.plot(values, np.log10(shares), "o", color="0.3", markersize=3, label="data")
    for k, (name, law) in enumerate(laws):
        logs = np.maximum(law.log_survival(levels) / LOG_10, _OFF_THE_PAGE)
        ax.plot(levels, logs, color=f"C{k}", linewidth=1 if k else 2.2, label=name)
    for each in fit.candidates:
        if "threshold" in each.figures:
            ax.axvline(each.figures["threshold"], color="0.5", linestyle=":", label="threshold")
    ax.set(xscale=scale, ylim=(-math.log10(fit.data.observations.size) - 1.5, 0.2))
    powers_of_ten(ax)
    ax.legend()
    return ax


@isolated
def quantiles(fit: ldtools.Fit, ax: "Axes | None" = None) -> "Axes":
    """The data against the quantiles of the best laws of a fit. Points above the line are risk that a law misses."""
    from ldtools.data.fitting.laws import curves

    laws, sample = _laws_to_draw(fit), fit.data.observations
    (values, chances), scale = curves.plotting_positions(sample), _scale_for(sample)
    shown = values > 0 if scale == "log" else slice(None)
    values, chances = values[shown], chances[shown]
    ax = labelled_axis(ax, "Quantile plot", "the law's quantile", "observation")
    ax.plot(values[[0, -1]], values[[0, -1]], color="0.3", linewidth=1)
    for k, (name, law) in enumerate(laws):
        expected = curves.quantiles(law, chances, sample)
        ax.plot(expected, values, "o", color=f"C{k}", markersize=2.5 if k else 4, zorder=9 - k, label=name)
    ax.set(xscale=scale, yscale=scale)
    if scale == "log":
        ax.set_xlim(left=values[0] / 2)
    ax.legend()
    return ax


@isolated
def dispersion(fit: ldtools.Fit, ax: "Axes | None" = None) -> "Axes":
    """The index of dispersion over time scales: the data's, and the median of each fit's simulations of that length."""
    from ldtools.data.fitting.arrivals.judge import dispersions

    processes = [each.model for each in fit.candidates if isinstance(each.model, ldtools.ArrivalProcess)]
    if not processes:
        raise NoMethodError("this picture is of a fit of arrivals, and the fit is of laws")
    windows, seen, runs = dispersions(fit.data.observations, processes)
    ax = labelled_axis(ax, "Index of dispersion", "length of the window", "variance / mean of the count")
    ax.plot(windows, seen, "o", color="black", zorder=9, label="data")
    for k, (each, indices) in enumerate(zip(fit.candidates, runs, strict=True)):
        style, label = ("-", each.name) if each.figures["reproduces"] else ("--", f"{each.name} (fails)")
        ax.plot(windows, np.median(indices, axis=0), style, color=f"C{k}", linewidth=1.2 if k else 2.2, label=label)
    ax.fill_between(windows, *np.quantile(runs[0], [0.05, 0.95], axis=0), alpha=0.15, label="90% of the best's runs")
    ax.set(xscale="log", yscale="log" if seen.all() else "linear")
    ax.tick_params(axis="x", which="minor", labelbottom=windows[-1] < 10 * windows[0])  # or the labels collide
    ax.legend()
    return ax
