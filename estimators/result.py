"""The result of a simulation."""

import math
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any, Literal, NamedTuple

import mpmath

from ldtools.core.description import positive, require
from ldtools.core.results import Result, Rows, finite, log10, remarks
from ldtools.errors import InputError, NoMethodError
from ldtools.numerics import precision

Status = Literal["converged", "completed", "foregone", "budget-spent", "interrupted", "unreliable", "no-hits"]


class Sensitivity(NamedTuple):
    """The derivative of a probability in one parameter, and its standard error."""

    value: mpmath.mpf
    standard_error: mpmath.mpf


class Cost(NamedTuple):
    """What an accuracy takes: replications, seconds, and customers simulated (None if not counted)."""

    samples: int
    seconds: float
    customers: float | None


def _json_number(value: mpmath.mpf) -> float | str:
    """A decimal string where a float would underflow."""
    return float(value) if not value or abs(value) > 1e-300 else precision.digits_of(value, 17)


@dataclass(frozen=True, repr=False)
class Estimate(Result):
    """A simulated probability.

    Attributes
    ----------
    probability : mpmath.mpf or None
        None if no replication hit the event.
    log10_probability : float or None
    relative_error : float
        The standard error over the probability.
    interval : pair of mpmath.mpf
        A 95% confidence interval, widened by `bias`.
    scv : float
        The variance of one replication over the squared probability.
    samples, hits : int
        Replications in all, and those that hit the event.
    effective_sample_size : float
        (Σw)² / Σw² over the replications' weights w.
    seconds : float
        Time spent sampling, without set-up and compilation.
    seed : int
        Passing it as `rng` repeats the run.
    method : str
    status : str
        "converged" (the tolerance was met), "completed" (the samples asked for were drawn) or
        "foregone" (certain or impossible); else "budget-spent", "interrupted", "unreliable" or
        "no-hits", which come with a warning.
    bias : float
        The size of the method's relative bias; 0 for an unbiased one.
    gain : mpmath.mpf or None
        Crude Monte Carlo's variance × time over this method's, if the run was asked to measure it.
    customers : float or None
        For one server, the mean number simulated in a replication.
    levels : dict of Estimate
        By level, if the estimator was generated with ``levels``.
    sensitivity : dict of (value, standard_error)
        By parameter, if the estimator was generated with ``sensitivity=True``.
    notes, warnings : tuple of str
    """

    probability: mpmath.mpf | None
    relative_error: float
    interval: tuple[mpmath.mpf, mpmath.mpf]
    scv: float
    samples: int
    hits: int
    effective_sample_size: float
    seconds: float
    seed: int
    method: str
    status: Status
    bias: float = 0.0
    gain: mpmath.mpf | None = None
    customers: float | None = None
    levels: dict[float, "Estimate"] = field(default_factory=dict)
    sensitivity: dict[str, Sensitivity] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def log10_probability(self) -> float | None:
        return None if self.probability is None else log10(self.probability)

    @property
    def log_ratio(self) -> float | None:
        """log E[Y²] / log E[Y] for one replication Y: 1 for crude Monte Carlo, and 2 at best (Ridder)."""
        if self.probability is None or not 0 < self.probability < 1:
            return None
        return 2 + math.log1p(self.scv) / precision.to_log(self.probability)

    @property
    def variance_reduction(self) -> mpmath.mpf | None:
        """The variance of one crude replication over that of one of these."""
        if not self.probability or not self.scv:
            return None
        probability = precision.context(20).convert(self.probability)
        return precision.quotient(1 - probability, probability * self.scv)

    @property
    def trustworthy(self) -> bool:
        """Whether the run ended as asked and its error estimate can be believed."""
        return self.status in ("converged", "completed", "foregone")

    def cost(self, epsilon: float, delta: float) -> Cost:
        """What it takes for the relative error to be below `epsilon` with probability 1 − `delta`.

        By the central limit theorem, from this run's SCV and speed: Kriman and Rubinstein, "Polynomial
        time algorithms for estimation of rare events in queueing models", Definition 2.1.
        """
        epsilon = require("epsilon", epsilon, positive)
        if not 0 < require("delta", delta, positive) < 1:
            raise InputError(f"must be a probability below 1, not {delta:g}", "delta")
        if not math.isfinite(self.scv):
            raise NoMethodError("a run with no hits says nothing of the cost")
        samples = math.ceil(self.scv * (NormalDist().inv_cdf(delta / 2) / epsilon) ** 2)
        return Cost(samples, samples * self.seconds / max(self.samples, 1), self.customers and samples * self.customers)

    def _with_error(self) -> str:
        return self._text(self.probability) + f" ± {100 * self.relative_error:.2g}%" * bool(self.hits)

    def _text(self, value: mpmath.mpf | None) -> str:
        if value is None:
            return "unknown"
        digits = 2 - math.floor(math.log10(min(max(self.relative_error, 1e-12), 0.5)))
        return precision.digits_of(value, digits)

    def _rows(self) -> Rows:
        rows = [("probability", self._text(self.probability))]
        if self.hits:
            rows.append(("relative error", f"{100 * self.relative_error:.2g}%"))
        if self.samples:
            rows.append(("95% interval", " to ".join(map(self._text, self.interval))))
            counts = f"{self.samples:,} ({self.hits:,} hits, {self.effective_sample_size:,.0f} effective)"
            rows += [("samples", counts), *[("SCV", f"{self.scv:.3g}")] * bool(self.hits)]
            if self.log_ratio is not None:
                rows.append(("log E[Y²] / log E[Y]", f"{self.log_ratio:.3f}"))
            for label, ratio in (("variance reduction", self.variance_reduction), ("gain over crude", self.gain)):
                rows += [(label, precision.digits_of(ratio, 3))] if ratio else []
            rows += [("seconds", f"{self.seconds:.3g}"), ("seed", str(self.seed))]
        rows += [(f"above {level:g}", result._with_error()) for level, result in self.levels.items()]
        for name, (value, error) in self.sensitivity.items():
            rows.append((f"∂P/∂ {name}", f"{precision.digits_of(value, 4)} ± {precision.digits_of(error, 2)}"))
        rows += [("method", self.method), ("status", self.status)]
        return rows + remarks("note", self.notes) + remarks("warning", self.warnings)

    def to_dict(self) -> dict[str, Any]:
        extras: dict[str, Any] = {}
        if self.levels:
            extras["levels"] = [{"level": level} | result.to_dict() for level, result in self.levels.items()]
        if self.sensitivity:
            extras["sensitivity"] = {
                name: {key: _json_number(number) for key, number in found._asdict().items()}
                for name, found in self.sensitivity.items()
            }
        return {
            "probability": None if self.probability is None else precision.digits_of(self.probability, 17),
            "log10_probability": finite(self.log10_probability),
            "relative_error": finite(self.relative_error),
            "interval": [precision.digits_of(end, 17) for end in self.interval],
            "log10_interval": [finite(log10(end)) for end in self.interval],
            "scv": finite(self.scv),
            "samples": self.samples,
            "hits": self.hits,
            "effective_sample_size": self.effective_sample_size,
            "seconds": self.seconds,
            "seed": self.seed,
            "method": self.method,
            "status": self.status,
            "bias": self.bias,
            "log_ratio": finite(self.log_ratio),
            "log10_variance_reduction": finite(log10(self.variance_reduction or 0)),
            "log10_gain": finite(log10(self.gain or 0)),
            "customers": self.customers,
            **extras,
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }
