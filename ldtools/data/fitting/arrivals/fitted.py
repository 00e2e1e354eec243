"""What each kind of fit hands back."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ldtools.arrivals.process import ArrivalProcess
from ldtools.data.fitting.arrivals.trace import Trace
from ldtools.data.fitting.criterion import schwarz


class Fitted(NamedTuple):
    """A `process` in the data's units, and its log likelihood in the trace's. `refit` starts from the process."""

    process: ArrivalProcess
    log_likelihood: float
    parameters: int
    refit: Callable[[Any, Trace], ArrivalProcess] | None
    phases: int = 0
    swing: float = 0.0  # the mean gaps that its slowest or rarest change of rate takes to come again
    notes: tuple[str, ...] = ()

    def schwarz(self, count: int) -> float:
        return schwarz(self.log_likelihood, self.parameters, count)
