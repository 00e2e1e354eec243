from dataclasses import dataclass

from ldtools.arrivals.process import ArrivalProcess, a_process
from ldtools.description import checked, nonnegative, real
from ldtools.laws.law import Law
from ldtools.models.event import Event, Foregone, Model, certain, impossible
from ldtools.models.single_server import Backlog, Wait, work_law, workload_of
from ldtools.models.workload import Workload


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
        return Workload(self.arrivals, self.claims, self.premium)

    def ruin(self, capital: float) -> "Ruin":
        """The event that the reserve, starting from `capital`, ever falls below 0."""
        return Ruin(self, capital)


@dataclass(frozen=True)
class Ruin(Event):
    """The event that the reserve ever falls below 0."""

    key = "ruin"
    model: RiskModel
    capital: float = checked(real)

    def _foregone(self) -> Foregone | None:
        model = self.model
        if self.capital < 0:
            return certain("the capital is negative")
        if workload_of(model).never_builds:
            return impossible("the premium earned between claims always covers them")
        if model.safety_loading <= 1e-14:
            return certain(
                f"the premium of {model.premium:g} does not exceed the expected claims of {model.expected_claims:g} "
                f"a unit of time (safety loading {model.safety_loading:.3g})"
            )
        return None


WorkEvent = Backlog | Wait | Ruin
WORK_EVENTS = (Backlog, Wait, Ruin)


def level_of(event: WorkEvent) -> float:
    """In work, or for a backlog in whole customers."""
    if isinstance(event, Ruin):
        return event.capital
    return event.above // 1 if isinstance(event, Backlog) else event.above
