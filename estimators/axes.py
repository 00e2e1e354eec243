"""The axes that pictures are drawn on."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WHOLE_DECADES = 2.5  # an axis that spans more decades has room for ticks at powers of ten alone
WIDE_RANGE = 30  # values that span a larger factor get a logarithmic axis


def labelled_axis(ax: "Axes | None", title: str, across: str, up: str) -> "Axes":
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.set(title=title, xlabel=across, ylabel=up)
    ax.grid(alpha=0.25)
    return ax


def powers_of_ten(ax: "Axes") -> None:
    """Label an axis of base-10 logarithms with the numbers themselves."""
    from matplotlib.ticker import MaxNLocator

    wide = np.ptp(ax.get_ylim()) > _WHOLE_DECADES

    def label(value: float, _: Any) -> str:
        power = math.floor(value + 1e-9)
        return f"$10^{{{power}}}$" if wide else rf"${10 ** (value - power):.3g}\times10^{{{power}}}$"

    ax.yaxis.set_major_locator(MaxNLocator(7, integer=wide))
    ax.yaxis.set_major_formatter(label)
