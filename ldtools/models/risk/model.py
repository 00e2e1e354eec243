"""An insurer's reserve, and its ruin."""

import math
from dataclasses import dataclass

from ldtools.arrivals.process import ArrivalProcess, a_process, require_steady, why_unsteady
from ldtools.arrivals.simulated import is_only_simulated, require_clear_load
from ldtools.arrivals.time_varying import require_valid_until
from ldtools.core.description import checked, duration, nonnegative, optional, real
from ldtools.core.event import AxisLabels, Foregone, Levels, Model, certain, impossible
from ldtools.errors import InputError, LdtoolsError
from ldtools.laws.law import Law, nonnegative_law
from ldtools.models.queue import reach
from ldtools.models.queue.workload import LOAD_ROUNDING, WorkEvent, Workload, levels_of_work, workload_of
from ldtools.models.risk import extremes


def _loading(value: object) -> float:
    if (loading := real(value)) < -1:
        raise InputError(f"must be at least -1, which is no premium at all, but is {loading:g}")
    return loading


@dataclass(frozen=True)
class RiskModel(Model):
    """An insurer who collects premium steadily and pays claims as they arrive.

    Parameters
    ----------
    arrivals : ArrivalProcess
        Of the claims.
    claims : Law
        The size of a claim, light- or heavy-tailed.
    premium : float, optional
        Income per unit of time.
    loading : float, optional
        In place of `premium`: the share by which it exceeds the expected claims, such as 0.2.
    """

    key = "risk"
    _data_key = "claims"
    arrivals: ArrivalProcess = checked(a_process)
    claims: Law = checked(nonnegative_law)
    premium: float | None = checked(optional(nonnegative), default=None)
    loading: float | None = checked(optional(_loading), default=None, kw_only=True)

    def _validate(self) -> None:
        if self.premium is None and self.loading is None:
            raise InputError("risk needs the key 'premium', or 'loading' in its place")
        if self.premium is not None and self.loading is not None:
            raise InputError("stands for the premium, so give only one of 'premium' and 'loading'", "loading")
        if self.loading is not None and math.isinf(self.claims.mean):
            raise InputError("is a share of the expected claims, which are infinite; give the premium", "loading")
        if self.loading is not None and (reason := why_no_long_run(self)):
            cause = f"is a share of the claims expected in the long run, but {reason}; give the premium"
            raise InputError(cause, "loading")

    @property
    def expected_claims(self) -> float:
        """Per unit of time."""
        return self.arrivals.mean_rate * self.claims.mean

    @property
    def premium_rate(self) -> float:
        """Income per unit of time, whether it was given as `premium` or as `loading`."""
        if self.loading is not None:
            return (1 + self.loading) * self.expected_claims
        assert self.premium is not None
        return self.premium

    @property
    def safety_loading(self) -> float:
        """How far the premium exceeds the expected claims, as a share of them."""
        if self.loading is not None:
            return self.loading
        return self.premium_rate / self.expected_claims - 1 if self.expected_claims else math.inf

    def _workload(self) -> Workload:
        return Workload(
            self.arrivals, self.claims, self.premium_rate, service_key="claims", drain_key="premium", looks_back=False
        )

    def ruin(self, capital: float, horizon: float = math.inf) -> "Ruin":
        """The event that the reserve, starting from `capital`, falls below 0 by the time `horizon`."""
        return Ruin(self, capital, horizon)


@dataclass(frozen=True)
class Ruin(WorkEvent):
    """The event that the reserve falls below 0, at the `horizon` or before."""

    key = "ruin"
    _axis_labels = AxisLabels("time", "claims less premium")
    model: RiskModel
    capital: float = checked(real)
    horizon: float = checked(duration, default=math.inf)

    def _validate(self) -> None:
        if math.isfinite(self.horizon):
            require_valid_until(self.model.arrivals, self.horizon)
            return
        require_steady(self.model.arrivals, "give a horizon", "horizon")
        if math.isinf(self.model.claims.mean):
            raise InputError("the claims have an infinite mean, so no premium covers them for ever; give a horizon")

    def _foregone(self) -> Foregone | None:
        model = self.model
        work = workload_of(model)
        if self.capital < 0:
            return certain("the capital is negative")
        if work.never_builds:
            return impossible("the premium earned between claims always covers them")
        if math.isfinite(self.horizon) and (known := extremes.foregone(work, self.capital, self.horizon)):
            return known
        if is_only_simulated(model.arrivals) and math.isinf(self.horizon):
            require_clear_load(model.arrivals, model.safety_loading + 1, "the premium over the expected claims")
        elif why_no_long_run(model):
            return None
        if model.safety_loading <= LOAD_ROUNDING:
            return None if math.isfinite(self.horizon) else certain(_too_little_premium(model))
        if not reach.can_exceed(work, self.capital):
            return impossible("claims never come close together for long enough to use up that capital")
        return None

    def _level(self) -> float:
        return self.capital

    def _levels(self) -> Levels:
        work = workload_of(self.model)
        if math.isinf(self.horizon):
            return levels_of_work(work, "capital")
        scale = work.mean_work if 0 < work.mean_work < math.inf else work.service.spread
        return Levels("capital", lowest=0, step=extremes.loss_span(work), scale=scale)

    def _refuses_sizing(self) -> str | None:
        if math.isfinite(self.horizon):
            return None
        known = Ruin(self.model, capital=0)._foregone()
        return f"no capital is enough, as {known.reason}" if known and known.probability else None


def why_no_long_run(model: RiskModel) -> str | None:
    """Why the claims have no mean rate and no ψ_N, and so no safety loading or adjustment coefficient."""
    if reason := why_unsteady(model.arrivals):
        return f"the arrivals have no steady state, as {reason}"
    try:
        model.arrivals.psi(0.0)
    except LdtoolsError:
        return "the arrivals state no cumulant"
    return None


def _too_little_premium(model: RiskModel) -> str:
    return (
        f"the premium of {model.premium_rate:g} does not exceed the expected claims of {model.expected_claims:g} "
        f"a unit of time (safety loading {model.safety_loading:.3g})"
    )
