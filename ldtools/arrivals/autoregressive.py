import math
from dataclasses import dataclass

from ldtools.arrivals.dynamics import Transition
from ldtools.arrivals.renewal import IndependentGaps, gap_law
from ldtools.core.description import checked, real
from ldtools.errors import InputError
from ldtools.laws.law import Law

_FORGOTTEN = -30  # the log of a gap's weight in a later one, 1e-13, at which it no longer matters


@dataclass(frozen=True)
class AR1Process(IndependentGaps):
    """Arrivals whose every gap is `correlation` times the last plus (1 − correlation) times an innovation.

    The gaps' long-run cumulant is the innovation's: Kriman and Rubinstein, "Polynomial time algorithms
    for estimation of rare events in queueing models", Example 6.1.

    Parameters
    ----------
    correlation : float
        Between neighbouring gaps; at least 0 and below 1.
    innovation : Law
        Its mean is the mean gap.
    batch : Law, optional
        The number of customers at each arrival.
    """

    key = "ar1"
    _role = "innovation"
    correlation: float = checked(real)
    innovation: Law = checked(gap_law)

    def _validate(self) -> None:
        if not 0 <= self.correlation < 1:
            cause = f"must be at least 0, or gaps could be negative, and below 1; it is {self.correlation:g}"
            raise InputError(cause, "correlation")

    @property
    def _gap_law(self) -> Law:
        return self.innovation

    def transitions(self) -> list[Transition] | None:
        # With memory the state is the last gap, which no finite set of moves describes.
        return None if self.correlation and self.innovation.variance else super().transitions()


def memory_length(process: AR1Process) -> int:
    """The number of gaps after which an earlier one no longer matters."""
    return math.ceil(_FORGOTTEN / math.log(process.correlation))
