"""An insurer's reserve, and its ruin."""

from dataclasses import dataclass

from ldtools.arrivals.process import ArrivalProcess, a_process
from ldtools.core.description import checked, nonnegative, real
from ldtools.core.event import AxisLabels, Foregone, Levels, Model, certain, impossible
from ldtools.laws.law import Law
from ldtools.models.queue import reach
from ldtools.models.queue.workload import LOAD_ROUNDING, WorkEvent, Workload, levels_of_work, work_law, workload_of


@dataclass(frozen=True)
class RiskModel(Model):
    """An insurer who collects premium steadily and pays claims as they arrive.

    Parameters
    ----------
    arrivals : ArrivalProcess
        Of the claims.
    claims : Law
        The size of a claim, light- or heavy-tailed.
    premium : float
        Income per unit of time.
    """

    key = "risk"
    _data_key = "claims"
    arrivals: ArrivalProcess = checked(a_process)
    claims: Law = checked(work_law)
    premium: float = checked(nonnegative)

    @property
    def expected_claims(self) -> float:
        """Per unit of time."""
        return self.arrivals.mean_rate * self.claims.mean

    @property
    def safety_loading(self) -> float:
        """How far the premium exceeds the expected claims, as a share of them."""
        return self.premium / self.expected_claims - 1 if self.expected_claims else float("inf")

    def _workload(self) -> Workload:
        return Workload(
            self.arrivals, self.claims, self.premium, service_key="claims", drain_key="premium", looks_back=False
        )

    def ruin(self, capital: float) -> "Ruin":
        """The event that the reserve, starting from `capital`, ever falls below 0."""
        return Ruin(self, capital)


@dataclass(frozen=True)
class Ruin(WorkEvent):
    """The event that the reserve ever falls below 0."""

    key = "ruin"
    _axis_labels = AxisLabels("time", "claims less premium")
    model: RiskModel
    capital: float = checked(real)

    def _foregone(self) -> Foregone | None:
        model = self.model
        if self.capital < 0:
            return certain("the capital is negative")
        if workload_of(model).never_builds:
            return impossible("the premium earned between claims always covers them")
        if model.safety_loading <= LOAD_ROUNDING:
            return certain(
                f"the premium of {model.premium:g} does not exceed the expected claims of {model.expected_claims:g} "
                f"a unit of time (safety loading {model.safety_loading:.3g})"
            )
        if not reach.can_exceed(workload_of(model), self.capital):
            return impossible("claims never come close together for long enough to use up that capital")
        return None

    def _level(self) -> float:
        return self.capital

    def _levels(self) -> Levels:
        return levels_of_work(workload_of(self.model), "capital")

    def _refuses_sizing(self) -> str | None:
        known = Ruin(self.model, capital=0)._foregone()
        return f"no capital is enough, as {known.reason}" if known and known.probability else None
