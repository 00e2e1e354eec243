"""Pictures of a path with several variables. `rate` has their names, and a column of states and twists for each."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from estimators.schemes import Story
from ldtools.numerics.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_SHOWN = 6  # variables
_DWARFED = 10  # a variable that is this many times smaller than the largest is magnified
_CELLS = 80  # along each side of the plane, at most
_MARGIN = 0.1
_MIRRORED = 0.99  # the correlation of two variables that a conservation law ties together
_REGION_COLORS = ("C3", "0.3")


def _magnified(peak: float, largest: float) -> int:
    """1, or else a round factor that leaves the variable below half of the largest."""
    if not 0 < _DWARFED * peak < largest:
        return 1
    room = largest / peak / 2
    power = 10 ** math.floor(math.log10(room))
    return int(power * max(digit for digit in (1, 2, 5) if digit * power <= room))


def _legend(ax: "Axes", columns: int, title: str = "") -> None:
    """Below the picture, which the paths fill."""
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.14)}
    ax.legend(ncols=columns, title=title, frameon=False, fontsize="small", title_fontsize="small", **place)


def _choice(rate: Any, story: Story) -> str:
    return f"{_MOST_SHOWN} of {len(rate.variables)} variables" if len(story.order) > _MOST_SHOWN else ""


def paths(ax: "Axes", rate: Any, story: Story) -> None:
    shown = sorted(story.order[:_MOST_SHOWN])
    peaks = np.max([abs(states).max(axis=0) for states in (rate.states, *(each for _, each in story.samples))], axis=0)
    typical = None if rate.typical_path is None else rate.typical_path(rate.times)
    for number, k in enumerate(shown):
        color, factor = f"C{number}", _magnified(peaks[k], peaks[shown].max())
        for times, states in story.samples if factor == 1 else ():  # magnified, they would only blur the picture
            ax.step(times, states[:, k], where="post", color=color, alpha=0.25, linewidth=0.6)
        label = rate.variables[k] + f" × {factor}" * (factor > 1)
        ax.plot(rate.times, factor * rate.states[:, k], color=color, linewidth=2, label=label, zorder=3)
        if typical is not None:
            ax.plot(rate.times, factor * typical[:, k], "--", color=color, linewidth=1)
    ax.plot([], [], color="0.3", linewidth=2, label=story.label)
    if story.samples:
        ax.plot([], [], color="0.3", alpha=0.5, linewidth=0.6, label="twisted sample")
    if typical is not None:
        ax.plot([], [], "--", color="0.3", linewidth=1, label="most likely path")
    _legend(ax, 3, _choice(rate, story))


def twists(ax: "Axes", rate: Any, story: Story) -> None:
    if rate.source != "smooth":
        ax.set_title("Learned twist")
    for number, k in enumerate(sorted(story.order[:_MOST_SHOWN])):
        ax.plot(rate.times, rate.twists[:, k], color=f"C{number}", label=rate.variables[k])
    _legend(ax, 3, _choice(rate, story))


def _side(values: Array) -> Array:
    """Whole numbers that span the values, with a margin that makes no count negative."""
    margin = max(_MARGIN * np.ptp(values), 1)
    low = max(values.min() - margin, 0) if values.min() > -0.5 else values.min() - margin
    return np.unique(np.round(np.linspace(low, values.max() + margin, _CELLS)))


def _shade(ax: "Axes", story: Story, pair: list[int], drawn: Array, end: Array) -> None:
    from matplotlib.colors import ListedColormap

    across, up = (_side(np.round(drawn[:, k])) for k in pair)
    if np.diff(across).max() > 1 or np.diff(up).max() > 1:  # an equation is met on one line, which must be among them
        across, up = np.union1d(across, end[pair[0]]), np.union1d(up, end[pair[1]])
    states = np.tile(end, (up.size, across.size, 1))
    states[..., pair[0]], states[..., pair[1]] = np.meshgrid(across, up)
    for (name, holds), color in zip(story.regions.items(), _REGION_COLORS, strict=True):
        if (inside := np.apply_along_axis(holds, 2, states)).any():
            ax.pcolormesh(across, up, np.ma.masked_equal(inside, False), cmap=ListedColormap([color]), alpha=0.25)
            ax.fill([], [], color=color, alpha=0.25, label=name + " (other variables as at the end)" * (end.size > 2))


def main_pair(rate: Any, story: Story) -> list[int]:
    """The variable that matters most, and the next that does not merely mirror it."""
    first, *others = dict.fromkeys([*story.order, 0, 1])
    drawn = _drawn(rate, story)
    with np.errstate(all="ignore"):
        own = [k for k in others if abs(np.corrcoef(drawn[:, first], drawn[:, k])[0, 1]) < _MIRRORED]
    return sorted([first, (own if own and story.samples else others)[0]])


def _drawn(rate: Any, story: Story) -> Array:
    return np.vstack([rate.states, *(states for _, states in story.samples)])


def plane(ax: "Axes", rate: Any, story: Story, pair: list[int]) -> None:
    _shade(ax, story, pair, _drawn(rate, story), np.round(rate.states[-1]))
    for number, (_, states) in enumerate(story.samples):
        ax.plot(*states[:, pair].T, color="C0", alpha=0.35, linewidth=0.7, label="twisted sample" * (number == 0))
    if rate.typical_path is not None:
        ax.plot(*rate.typical_path(rate.times)[:, pair].T, "--", color="C2", label="most likely path")
    ax.plot(*rate.states[:, pair].T, color="C3", linewidth=2, label=story.label)
    ax.plot(*rate.states[0, pair], "o", color="0.1", label="start")
    _legend(ax, 2)
