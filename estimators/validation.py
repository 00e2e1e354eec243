"""Three independent answers side by side, with a verdict."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import ldtools
from estimators.estimator import Estimator, generate
from estimators.result import Estimate
from ldtools.console import printable
from ldtools.core.results import Result, finite, html_table, text_table
from ldtools.numerics import precision
from ldtools.numerics.isolation import isolated

T = TypeVar("T")
SIGMAS = 4.0  # a correct estimate is this far out once in 16,000 runs


@dataclass(frozen=True, repr=False)
class Validation(Result):
    """An approximation, an exact value and an estimate of one probability.

    Attributes
    ----------
    approximate : ldtools.Approximation or None
    exact : ldtools.Exact or None
    estimate : Estimate or None
        Each is None if no method applies; `notes` says why.
    agree : bool or None
        Whether the estimate is within 4 standard errors of the exact value, after allowing for the
        latter's error and the former's bias. None if either is missing. The approximation has no vote.
    standard_errors : float or None
        How many standard errors the estimate lies above the exact value.
    notes : tuple of str
    """

    approximate: ldtools.Approximation | None
    exact: ldtools.Exact | None
    estimate: Estimate | None
    agree: bool | None
    standard_errors: float | None
    notes: tuple[str, ...] = ()

    def _against_exact(self, probability: Any) -> str:
        if self.exact is None or not self.exact.probability or probability is None:
            return ""
        ratio = precision.quotient(probability, self.exact.probability)
        return f"{float(ratio) - 1:+.2%}" if 0.1 < ratio < 10 else f"× {precision.digits_of(ratio, 2)}"

    def _table(self) -> list[list[str]]:
        rows = [["", "probability", "error", "against exact", "method"]]
        if (rough := self.approximate) is not None:
            text = precision.digits_of(rough.probability, 5)
            rows.append(["approximate", text, "", self._against_exact(rough.probability), rough.method])
        if (exact := self.exact) is not None:
            text = precision.digits_of(exact.probability, min(exact.digits, 11))
            rows.append(["exact", text, f"{exact.relative_error:.0e}" * bool(exact.relative_error), "", exact.method])
        if (run := self.estimate) is not None:
            error = f"{100 * run.relative_error:.2g}%" * bool(run.hits)
            method = run.method + f" ({run.samples:,} samples, {run.seconds:.2g} s)" * bool(run.samples)
            rows.append(["estimate", run._text(run.probability), error, self._against_exact(run.probability), method])
        return rows

    def _remarks(self) -> list[str]:
        verdict = "no verdict: there is no exact value and estimate to compare"
        if self.agree is not None:
            verdict = "the estimate and the exact value " + ("agree" if self.agree else "DISAGREE")
            verdict += f" ({self.standard_errors:+.1f} standard errors apart)" if self.standard_errors else ""
        parts = [part for part in (self.approximate, self.exact, self.estimate) if part is not None]
        notes = dict.fromkeys([*self.notes, *(note for part in parts for note in part.notes)])
        warnings = dict.fromkeys(text for part in parts for text in part.warnings)
        return [verdict, *(f"note: {note}" for note in notes), *(f"warning: {text}" for text in warnings)]

    def __repr__(self) -> str:
        return printable("\n".join([text_table(self._table()), "", *self._remarks()]))

    def _repr_html_(self) -> str:
        return html_table(self._table()) + html_table([[remark] for remark in self._remarks()])

    def to_dict(self) -> dict[str, Any]:
        parts = {"approximate": self.approximate, "exact": self.exact, "estimate": self.estimate}
        return {name: None if part is None else part.to_dict() for name, part in parts.items()} | {
            "agree": self.agree,
            "standard_errors": finite(self.standard_errors),
            "notes": list(self.notes),
        }


def _verdict(exact: ldtools.Exact | None, estimate: Estimate | None) -> tuple[bool | None, float | None]:
    if exact is None or estimate is None or estimate.probability is None:
        return None, None
    if not estimate.samples:
        return estimate.probability == exact.probability, 0.0
    distance = precision.to_log(precision.quotient(estimate.probability, exact.probability))
    allowed = SIGMAS * estimate.relative_error + 2 * exact.relative_error + estimate.bias
    return bool(abs(distance) <= allowed), distance / math.hypot(estimate.relative_error, exact.relative_error)


@isolated
def validate(event: ldtools.Event | Estimator, method: str = "auto", **run: Any) -> Validation:
    """Approximate, solve and simulate an event, and say whether the answers agree.

    Parameters
    ----------
    event : ldtools.Event or Estimator
        An estimator stands for its event, and is the one that is run.
    method : str, default "auto"
        The estimator's method.
    **run
        Passed to `Estimator.run`.

    Returns
    -------
    Validation

    Notes
    -----
    The estimate's weights come from the measure that was really sampled, so it is unbiased whatever
    the errors of the mathematics that guided it, and is an independent check on the exact value.
    """
    notes = []

    def attempt(name: str, answer: Callable[[], T]) -> T | None:
        try:
            return answer()
        except ldtools.NoMethodError as error:
            notes.append(f"no {name}: {error}")
            return None

    problem = event.event if isinstance(event, Estimator) else event
    estimator = event if isinstance(event, Estimator) else attempt("estimate", lambda: generate(problem, method))
    approximation = attempt("approximation", lambda: ldtools.approximate(problem))
    exact = attempt("exact value", lambda: ldtools.exact(problem))
    estimate = None if estimator is None else estimator.run(**run)
    return Validation(approximation, exact, estimate, *_verdict(exact, estimate), tuple(notes))
