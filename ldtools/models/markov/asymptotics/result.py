"""The result of `rate` for a Markov model, whose path and twist are vectors."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from ldtools.core.rate import Rate
from ldtools.core.results import Rows, finite
from ldtools.numerics.arrays import Array

_MOST_SHOWN = 12  # variables in the table


@dataclass(frozen=True, repr=False, kw_only=True)
class MarkovRate(Rate):
    """A `Rate` with a path and a twist for each variable.

    Attributes
    ----------
    twist : float
        At the end of the path, the twist on the quantity that the target compares.
    source : {"smooth", "particles"}
        Whether the path solves Hamilton's equations, or is the mean of twisted sample paths.
    variables : tuple of str
    times : array
    states, twists : array
        A row for each time, and a column for each variable. `path` and `twist_at` interpolate them.
    samples : tuple of (times, states)
        A few of the twisted sample paths, if any were drawn.
    """

    source: Literal["smooth", "particles"]
    variables: tuple[str, ...]
    times: Array = field(compare=False)
    states: Array = field(compare=False)
    twists: Array = field(compare=False)
    samples: tuple[tuple[Array, Array], ...] = field(default=(), compare=False)

    def _listed(self, row: Array) -> str:
        shown = np.sort(np.argsort(-abs(row), kind="stable")[:_MOST_SHOWN])
        texts = (f"{self.variables[k]} = {round(row[k], 5) + 0:.5g}" for k in shown)
        return ", ".join(texts) + ", …" * (row.size > _MOST_SHOWN)

    def _rows(self) -> Rows:
        rows, figures = super()._rows(), 2 + len(self.details)
        own = [
            ("path", "smooth, from Hamilton's equations" if self.source == "smooth" else "the mean twisted path"),
            ("last state", self._listed(self.states[-1])),
            ("last twist", self._listed(self.twists[-1])),
        ]
        return rows[:figures] + own + rows[figures:]

    def _columns(self, rows: Array) -> dict[str, list[float | None]]:
        return {name: list(map(finite, column)) for name, column in zip(self.variables, rows.T, strict=True)}

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {
            "source": self.source,
            "times": list(map(finite, self.times)),
            "path": self._columns(self.states),
            "twists": self._columns(self.twists),
        }
