"""An arrival process that is defined by a function that simulates it."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ldtools.arrivals.process import ArrivalProcess, Cumulants, require_steady
from ldtools.arrivals.stated import stated
from ldtools.arrivals.stepping.layout import Layout, Step, tried
from ldtools.arrivals.stepping.long_run import LongRun, long_run
from ldtools.core.description import checked, derived, optional
from ldtools.errors import InputError, NoMethodError
from ldtools.numerics.arrays import Array
from ldtools.numerics.symbolic import Formula

if TYPE_CHECKING:
    from ldtools.arrivals.stepping.stepper import Stepper

_NO_CUMULANT = (
    "a simulated process without a cumulant has no rate, approximation or exact value; use estimate "
    "(estimators.generate), or give it count_cumulant or gap_cumulant"
)
_SURE = 5.0  # standard errors of the pilot's rate
_ROUNDING = 1e-6  # relative, of a rate from a stated cumulant


def _function(value: object) -> Any:
    if not callable(value):
        raise InputError(f"must be a function, not {value!r}")
    return value


def _copyable(value: object) -> Any:
    try:
        return copy.deepcopy(value)
    except Exception as error:
        raise InputError(f"must be something that can be copied, but copying it raised {error!r}") from error


@dataclass(frozen=True, eq=False)
class SimulatedProcess(ArrivalProcess):
    """Arrivals that a function simulates, gap by gap. Every model then has the estimators `splitting` and `crude`.

    The splitting is that of Dean and Dupuis, "Splitting for rare event simulation: a large deviation approach to design
    and analysis", with a guide that a pilot run learns.

    Parameters
    ----------
    step : callable
        ``step(state, rng)`` returns the time to the next arrival, and the state just after it. `rng` is a NumPy
        Generator, and the only randomness that it may use. An infinite gap ends the arrivals. The function is
        compiled if numba can, and else runs as Python.
    start : object
        The state at time 0: None, a number, a tuple of numbers or a small array. Any other object that can be copied
        will do, but then the function runs as Python, and splitting cannot tell a promising state from another.
    count_cumulant, gap_cumulant : callable, optional
        As the methods of `ArrivalProcess`. Either gives rates and rough approximations, and the twist that guides
        splitting. Without one, `mean_rate` comes from a seeded pilot run.
    batch : Law, optional
        The number of customers at each arrival.
    """

    key = "simulated"
    step: Step = checked(_function)
    start: Any = checked(_copyable)
    count_cumulant: Callable[[Any], Any] | None = checked(optional(_function), default=None, kw_only=True)  # type: ignore[assignment]
    gap_cumulant: Callable[[Any], Any] | None = checked(optional(_function), default=None, kw_only=True)  # type: ignore[assignment]

    def _validate(self) -> None:
        _trial_states(self)
        _ = self._stated

    @property
    @derived
    def _stated(self) -> Cumulants:
        hooks = {"count_cumulant": self.count_cumulant, "gap_cumulant": self.gap_cumulant}
        return Cumulants(*(hook and stated(hook, name) for name, hook in hooks.items()))

    def _why_unsteady(self) -> str | None:
        return None if any(self._stated) else long_run_of(self).why_unsteady

    def _epoch_psi(self, theta: Array) -> tuple[Array, Array]:
        require_cumulant(self)
        return super()._epoch_psi(theta)

    def _epoch_formula(self) -> Formula:
        require_cumulant(self)
        return super()._epoch_formula()

    @property
    def mean_rate(self) -> float:
        """Customers per unit of time, in the long run. Without a cumulant it is a pilot run's estimate."""
        if any(self._stated):
            return super().mean_rate
        require_steady(self)
        return (self.batch.mean if self.batch else 1.0) / long_run_of(self).mean_gap


@derived
def _trial_states(process: SimulatedProcess) -> list[Any]:
    return tried(process.step, Layout.of(process.start), process.start)


@derived
def stepper_of(process: SimulatedProcess) -> "Stepper":
    from ldtools.arrivals.stepping.stepper import Stepper  # only now, since it imports numba

    return Stepper(process.step, Layout.of(process.start), _trial_states(process))


@derived
def long_run_of(process: SimulatedProcess) -> LongRun:
    """The pilot run, with which any cumulant must agree."""
    found = long_run(stepper_of(process))
    if any(process._stated) and found.why_unsteady is None:
        mean_gap = float(process.kappa(0.0, 1))
        if abs(found.mean_gap / mean_gap - 1) > 2 * _SURE * found.error + _ROUNDING:
            raise InputError(
                f"gives a mean gap of {mean_gap:.5g}, but the step function's is {found.mean_gap:.5g} "
                f"± {found.mean_gap * found.error:.2g}, so they are not the same process",
                "count_cumulant" if process.count_cumulant else "gap_cumulant",
            )
    return found


def is_only_simulated(process: object) -> bool:
    """Whether nothing is known of a process but what its runs show."""
    return isinstance(process, SimulatedProcess) and not any(process._stated)


def require_cumulant(process: object) -> None:
    if is_only_simulated(process):
        raise NoMethodError(_NO_CUMULANT)


def require_clear_load(process: ArrivalProcess, load: float, name: str = "the load") -> None:
    """A load that rests on a pilot run must be plainly on one side of 1."""
    if not (isinstance(process, SimulatedProcess) and is_only_simulated(process)):
        return
    if abs(load - 1) < _SURE * (error := load * long_run_of(process).error):
        raise InputError(
            f"{name} is {load:.4f} ± {error:.4f} by a pilot run, too near 1 to tell on which side it lies; give the "
            "process a count_cumulant or gap_cumulant",
            "arrivals",
        )
