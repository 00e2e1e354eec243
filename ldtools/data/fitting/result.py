"""What a fit gives: candidates in order of merit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ldtools.arrivals.process import ArrivalProcess
from ldtools.core.results import Result, Rows, finite, html_table, remarks, text_table
from ldtools.data.empirical import Empirical
from ldtools.data.tables import Table, table_of, toml_of
from ldtools.laws.law import Law
from ldtools.numerics.arrays import Array

Refit = Callable[[Array], Any]


@dataclass(frozen=True)
class Candidate:
    """One family's fit.

    Attributes
    ----------
    name : str
        The family, as `fit` takes it.
    model : Law or ArrivalProcess
    log_likelihood : float
    parameters : int
        How many numbers were fitted.
    criterion : float
        What the ranking goes by; less is better.
    figures : mapping
        Further measures of the fit, by name.
    notes, warnings : tuple of str
    """

    name: str
    model: Law | ArrivalProcess
    log_likelihood: float
    parameters: int
    criterion: float
    figures: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    # The same family's model for resampled values or gaps. It is pickled, so no closure or lambda will do.
    refit: Refit | None = field(default=None, repr=False, compare=False)

    @property
    def table(self) -> Table:
        """The model as a problem file takes it."""
        return table_of(self.model)

    def to_dict(self) -> dict[str, Any]:
        """The candidate as strict JSON data."""
        return {
            "name": self.name,
            "table": self.table,
            "log_likelihood": finite(self.log_likelihood),
            "parameters": self.parameters,
            "criterion": finite(self.criterion),
            "figures": {name: finite(value) for name, value in self.figures.items()},
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }


class Ranking(NamedTuple):
    """Candidates, the best first, and what is to be said of them all."""

    candidates: tuple[Candidate, ...]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, repr=False)
class Fit(Result):
    """Laws or arrival processes fitted to data.

    Attributes
    ----------
    data : Empirical
    candidates : tuple of Candidate
        The best first.
    notes, warnings : tuple of str
        Of the data, the ranking and the best candidate.
    period : float or None
        As it was given.
    """

    data: Empirical
    candidates: tuple[Candidate, ...]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    period: float | None = None

    @property
    def best(self) -> Any:
        """The first candidate's law or process, ready for a model. It remembers the data, for `uncertainty`."""
        return self.candidates[0].model

    @property
    def fitted(self) -> Table | None:
        """A table that makes the best fit again when it is loaded, and so remembers the data; if they are a file."""
        if self.data.file is None:
            return None
        reading = {key: value for key, value in table_of(self.data).items() if key != "law"}
        tag = "law" if isinstance(self.best, Law) else "process"
        period = {"period": self.period} if self.period else {}
        return {tag: "fitted", "family": self.candidates[0].name, **period, **reading}

    def to_dict(self) -> dict[str, Any]:
        """The fit as strict JSON data, in which `best` is a problem file's table."""
        return {
            "best": self.candidates[0].table,
            "fitted": self.fitted,
            "candidates": [candidate.to_dict() for candidate in self.candidates],
            "observations": self.data.observations.size,
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }

    def _ranking(self) -> list[list[str]]:
        figures = list(dict.fromkeys(name for candidate in self.candidates for name in candidate.figures))
        table = [["family", "parameters", "log likelihood", "criterion", *(name.replace("_", " ") for name in figures)]]
        for each in self.candidates:
            shown = [f"{each.figures[name]:.3g}" if name in each.figures else "" for name in figures]
            scores = [f"{each.log_likelihood:,.1f}", f"{each.criterion:,.1f}"]
            table.append([each.name, str(each.parameters), *scores, *shown])
        return table

    def _rows(self) -> Rows:
        rows = [("data", repr(self.data)), *remarks("note", self.notes), *remarks("warning", self.warnings)]
        rows += [(each.name, warning) for each in self.candidates[1:] for warning in each.warnings[:1]]
        rows.append(("best", toml_of(self.candidates[0].table)))
        return [*rows, ("or, for --uncertainty", toml_of(self.fitted))] if self.fitted else rows

    def __repr__(self) -> str:
        return f"{text_table(self._ranking())}\n\n{super().__repr__()}"

    def _repr_html_(self) -> str:
        return html_table(self._ranking()) + super()._repr_html_()
