"""Generating an estimator for an event, and running it."""

import contextlib
import dataclasses
import inspect
from concurrent.futures import Executor
from typing import Any

import mpmath

from estimators import diagnostics, runner
from estimators.halt import Halt
from estimators.plan import Plan
from estimators.result import Estimate
from estimators.schemes import schemes_of
from ldtools.arrivals.process import is_only_a_cumulant
from ldtools.core.event import Event, Foregone, foregone, reduced
from ldtools.core.methods import candidates, first_that_applies
from ldtools.core.results import Result, Rows, remarks
from ldtools.errors import InputError, LdtoolsError, NoMethodError, unknown
from ldtools.numerics import precision
from ldtools.numerics.isolation import isolated
from ldtools.verbs.cautions import cautions

_ONLY_A_CUMULANT = (
    "a cumulant alone cannot be simulated; give the process its transitions, or write it as a ClusterProcess, or as a "
    "SimulatedProcess with a step function"
)
_LEAST_TIMING_SECONDS = 0.3  # for each side of a gain: room for a few batches, and little past a run's time limit


class Estimator(Result):
    """A compiled sampler for one event, made by `generate`. Printed, it explains itself.

    Attributes
    ----------
    event : ldtools.Event
    method : str
    """

    def __init__(self, event: Event, method: str, plan: Plan | Foregone) -> None:
        self.event, self.method, self._plan = event, method, plan

    @property
    def settings(self) -> dict[str, float]:
        """The figures that the method chose or was given, such as its twist."""
        return {} if isinstance(self._plan, Foregone) else dict(self._plan.settings)

    def _rows(self) -> Rows:
        plan = self._plan
        if isinstance(plan, Foregone):
            return [("method", self.method), ("note", plan.reason)]
        rows = [("method", self.method), ("change of measure", plan.change_of_measure)]
        rows += [(name.replace("_", " "), f"{value:.6g}") for name, value in plan.settings.items()]
        return rows + [("guarantee", plan.guarantee)] + remarks("note", plan.notes) + remarks("warning", plan.warnings)

    def to_dict(self) -> dict[str, Any]:
        return dict(self._rows()) | self.settings

    @isolated
    def run(
        self,
        *,
        rtol: float | None = None,
        samples: int | None = None,
        max_seconds: float | None = None,
        rng: Any = None,
        workers: int | None = None,
        executor: Executor | None = None,
        progress: bool | None = None,
        gain: bool = False,
    ) -> Estimate:
        """Simulate until the first of the given limits is reached.

        Parameters
        ----------
        rtol : float, optional
            The relative standard error to reach; 0.01 unless `samples` is given.
        samples : int, optional
            The number of replications: all of them if there is no `rtol`, else at most.
        max_seconds : float, optional
            A limit on the sampling time, which holds even in mid-replication; 60 unless `samples` is given.
            The set-up in `generate` and compilation are outside it; learning a Markov model's guides is inside.
        rng : int, numpy.random.Generator or None
            The seed. The result depends on it alone, not on `workers` or `executor`.
        workers : int, optional
            Threads to use, or with `executor` how many workers it has. All cores by default.
        executor : concurrent.futures.Executor, optional
            Runs the batches, in other processes or on a cluster.
        progress : bool, optional
            Show progress on standard error; by default only on a terminal.
        gain : bool, default False
            Also time crude Monte Carlo, to fill in the result's `gain`.

        Returns
        -------
        Estimate
            After Ctrl-C or the loss of the executor, what there was so far, with status "interrupted".

        Notes
        -----
        The interval rests on the central limit theorem; the result warns where the weights suggest
        that it has not set in.
        """
        rule = runner.Rule.of(rtol, samples, max_seconds)
        seed, workers, plan = runner.seed_from(rng), runner.worker_count(workers), self._plan
        if executor is not None and not hasattr(executor, "submit"):
            raise InputError(f"must be a concurrent.futures.Executor, not {executor!r}", "executor")
        if isinstance(plan, Foregone):
            value = mpmath.mpf(plan.probability)
            return Estimate(
                probability=value,
                relative_error=0.0,
                interval=(value, value),
                scv=0.0,
                samples=0,
                hits=0,
                effective_sample_size=0.0,
                seconds=0.0,
                seed=seed,
                method=self.method,
                status="foregone",
                notes=(plan.reason,),
                warnings=cautions(self.event),
            )
        outcome = runner.run(plan, rule, seed, workers, executor, progress)
        plan = outcome.plan
        result = diagnostics.conclude(plan, outcome.tally, outcome.ending, outcome.seconds, seed, self.method)
        if outcome.failure is not None:
            lost = f"the workers were lost ({outcome.failure}); this is what the run had so far"
            warnings = tuple(lost if warning == diagnostics.INTERRUPTED else warning for warning in result.warnings)
            result = dataclasses.replace(result, warnings=warnings)
        if gain and result.variance_reduction and outcome.ending != "interrupted":
            result = self._with_gain(result, plan, rule.max_seconds - outcome.seconds)
        return dataclasses.replace(result, warnings=result.warnings + cautions(self.event))

    def _with_gain(self, result: Estimate, plan: Plan, seconds_left: float) -> Estimate:
        crude = generate(self.event, "crude")._plan
        assert isinstance(crude, Plan)
        crude.job.compile()
        seconds = max(seconds_left / 2, _LEAST_TIMING_SECONDS)
        ours, theirs = (job.seconds_a_replication(Halt(seconds)) for job in (plan.job, crude.job))
        if ours is None or theirs is None:
            return dataclasses.replace(result, notes=(*result.notes, "there was no time left to measure the gain"))
        return dataclasses.replace(result, gain=precision.quotient(result.variance_reduction, ours / theirs))


def _generate(event: Event, solved: Event, method: str, options: dict[str, Any]) -> Estimator:
    """With the schemes for `solved`, which has the same probability."""
    known = foregone(event)
    schemes = candidates(schemes_of(solved).methods, solved, method)
    accepted = [list(inspect.signature(scheme.run).parameters)[1:] for scheme in schemes]
    willing = [scheme for scheme, names in zip(schemes, accepted, strict=True) if set(options) <= set(names)]
    if not willing:
        offered = {name for names in accepted for name in names}
        for name in sorted(set(options) - offered):
            if offered:
                raise unknown(f"option of method {method!r}:", name, offered)
            raise InputError(f"method {method!r} takes no options for this event", name)
        raise InputError(f"no one method takes all of {', '.join(options)}")
    if known is not None:
        return Estimator(event, "foregone", known)
    try:
        scheme = first_that_applies(willing, solved)
    except NoMethodError:
        if is_only_a_cumulant(getattr(solved.model, "arrivals", None)):
            raise NoMethodError(_ONLY_A_CUMULANT) from None
        raise
    return Estimator(event, scheme.name, scheme.run(solved, **options))


@isolated
def generate(event: Event, method: str = "auto", **options: Any) -> Estimator:
    """Build a compiled estimator of an event's probability.

    Parameters
    ----------
    event : ldtools.Event
    method : str, default "auto"
        "auto" takes the best that applies, "paper" the source paper's algorithm, "crude" plain
        Monte Carlo. The manual lists all by name.
    **options
        Settings of the method, such as ``twist``.

    Returns
    -------
    Estimator

    Notes
    -----
    The change of measure comes from the event's large deviations; for the infinite-server queue see
    Theorems 3 and 4 of Szechtman and Glynn, "Rare-event simulation for infinite server queues".
    """
    foregone(event)
    try:
        return _generate(event, reduced(event), method, options)
    except LdtoolsError:
        # The simpler model's schemes are better, but the event's own may cover more.
        if reduced(event) is not event:
            with contextlib.suppress(LdtoolsError):
                return _generate(event, event, method, options)
        raise
