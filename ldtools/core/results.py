"""What all results share: a table for people, in a terminal or a notebook, and strict JSON."""

import html
import math
from typing import Any

import mpmath

from ldtools.console import printable
from ldtools.numerics import precision
from ldtools.numerics.arrays import LOG_10

Rows = list[tuple[str, str]]


class Result:
    """Base of the result dataclasses."""

    def _rows(self) -> Rows:
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON data: None stands for a number that is not finite."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return text_table([[label, text] for label, text in self._rows()])

    def _repr_html_(self) -> str:
        return html_table([[label, text] for label, text in self._rows()])


class ProbabilityResult(Result):
    """A result whose answer is a probability."""

    probability: mpmath.mpf

    @property
    def log10_probability(self) -> float:
        """The base-10 logarithm; -inf for an impossible event."""
        return log10(self.probability)

    def _probability_keys(self, digits: int) -> dict[str, Any]:
        return {
            "probability": precision.digits_of(self.probability, digits),
            "log10_probability": finite(self.log10_probability),
        }


def text_table(rows: list[list[str]]) -> str:
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def html_table(rows: list[list[str]]) -> str:
    cell = '<td style="text-align:left">{}</td>'
    lines = ("".join(cell.format(html.escape(text)) for text in row) for row in rows)
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def log10(probability: mpmath.mpf) -> float:
    return precision.to_log(probability) / LOG_10


def finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def remarks(label: str, texts: tuple[str, ...]) -> Rows:
    return [(label, text) for text in texts]
