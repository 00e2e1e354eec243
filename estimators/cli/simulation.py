"""The verbs that simulate."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from typing import Annotated, Any

from typer import Option

from estimators.cli.figures import Canvas
from estimators.cli.shared import (
    AsJson,
    MethodName,
    Overrides,
    Pictures,
    Plot,
    Problem,
    Seed,
    assignments,
    finish,
    number_range,
    read,
    show,
)

_NOISY = ("distributed", "asyncio", "tornado")  # loggers
_CONNECT_SECONDS = 10
_CLOSE_SECONDS = 0.5

Rtol = Annotated[float | None, Option(help="Relative standard error to reach. [default: 0.01, without --samples]")]
Samples = Annotated[float | None, Option(metavar="INTEGER", help="Replications to draw; with --rtol, at most.")]
MaxSeconds = Annotated[float | None, Option(help="Limit on sampling, after set-up. [default: 60, without --samples]")]
Workers = Annotated[int | None, Option(help="Threads to use. [default: all cores]")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this dask.distributed scheduler.")]
Twist = Annotated[str | None, Option(help="Use this twist; for a first passage, a number or a formula in t.")]
Levels = Annotated[str | None, Option(metavar="RANGE", help="For one server, more levels from the same run: 10:50:10.")]
Sensitivity = Annotated[bool, Option("--sensitivity", help="For one server, also derivatives in the parameters.")]
Settings = Annotated[list[str] | None, Option("--option", metavar="KEY=VALUE", help="A setting of the method.")]
Accuracy = Annotated[
    tuple[float, float] | None,
    Option(metavar="EPSILON DELTA", help="Also the cost of an error below EPSILON with probability 1 - DELTA."),
]
Gain = Annotated[bool, Option("--gain", help="Also measure the gain over crude Monte Carlo.")]


@contextlib.contextmanager
def _workforce(workers: int | None, scheduler: str | None) -> Iterator[dict[str, Any]]:
    if scheduler is None:
        yield {"workers": workers}
        return
    from ldtools import InputError

    try:
        from distributed import Client
    except ImportError:
        raise InputError("needs dask.distributed; install this package's `cluster` extra", "--scheduler") from None
    # Dask logs a lost scheduler as pages of tracebacks, even as the process exits. The result has one warning for it.
    # It gives some inner loggers, such as tornado.application, a level of their own.
    for name in (*_NOISY, *logging.root.manager.loggerDict):
        if name.partition(".")[0] in _NOISY:
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach {scheduler}: {error}", "--scheduler") from None
    try:
        if not (threads := sum(client.nthreads().values())):
            raise InputError(f"{scheduler} has no workers; start some first", "--scheduler")
        yield {"workers": workers or threads, "executor": client.get_executor(pure=False)}
    finally:
        with contextlib.suppress(OSError):  # a time-out too: the client may be trying to reconnect
            client.close(timeout=_CLOSE_SECONDS)


def verb(compare: bool) -> Callable[..., None]:
    """`estimate`, or with `compare` `validate`, which takes the same flags."""

    def simulate(
        problem: Problem,
        method: MethodName = "auto",
        rtol: Rtol = None,
        samples: Samples = None,
        max_seconds: MaxSeconds = None,
        seed: Seed = None,
        workers: Workers = None,
        scheduler: Scheduler = None,
        twist: Twist = None,
        levels: Levels = None,
        sensitivity: Sensitivity = False,
        settings: Settings = None,
        accuracy: Accuracy = None,
        gain: Gain = False,
        overrides: Overrides = None,
        as_json: AsJson = False,
        plot: Plot = None,
        pictures: Pictures = None,
    ) -> None:
        event, canvas, options = read(problem, overrides), Canvas(plot, pictures), assignments(settings, "--option")
        import estimators

        if twist is not None:
            options["twist"] = twist
            with contextlib.suppress(ValueError):
                options["twist"] = float(twist)
        if levels is not None:
            options["levels"] = number_range(levels, "--levels")
        if sensitivity:
            options["sensitivity"] = True
        estimator: Any = estimators.generate(event, method, **options) if options or not compare else None
        with _workforce(workers, scheduler) as where:
            run = {"rtol": rtol, "samples": samples, "max_seconds": max_seconds, "rng": seed, "gain": gain, **where}
            result = estimators.validate(estimator or event, method, **run) if compare else estimator.run(**run)
        estimate: Any = result.estimate if compare else result
        costs = estimate.cost(*accuracy)._asdict() if accuracy and estimate and estimate.hits else None
        show(result, as_json, costs and {"cost": costs})

        def convergence(ax: Any) -> None:
            made = estimator or estimators.generate(event, method)
            estimators.plots.convergence(made, max(estimate.samples, 1), ax, estimate.seed)

        def tail(ax: Any) -> None:
            estimators.plots.tail(event, ax=ax, method=method, rng=seed, max_seconds=5)

        if not (estimate and estimate.status == "interrupted"):  # these pictures simulate again
            canvas.draw(event, ["tail" if compare else "convergence"], tail=tail, convergence=convergence)
        finish(bool(estimate and estimate.trustworthy and (not compare or result.agree)))

    return simulate


def sweep(
    problem: Problem,
    over: Annotated[str, Option(metavar="KEY=RANGE", help="As in event.above=10:50:10 or model.premium=1,2,5.")],
    answers: Annotated[str, Option(help="Which answers to give.")] = "approximate,exact,estimate",
    method: MethodName = "auto",
    rtol: Rtol = None,
    samples: Samples = None,
    max_seconds: MaxSeconds = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    as_csv: Annotated[bool, Option("--csv", help="Print CSV.")] = False,
    plot: Plot = None,
) -> None:
    """Answers over a range of levels, or of any parameter."""
    event, canvas, (key, _, values) = read(problem, overrides), Canvas(plot, None), over.partition("=")
    import estimators

    with _workforce(workers, scheduler) as where:
        run = {"rtol": rtol, "samples": samples, "max_seconds": max_seconds, **where}
        wanted = [name.strip() for name in answers.split(",")]
        result = estimators.sweep(event, key.strip(), number_range(values, "--over"), wanted, method, seed, **run)
    if as_csv and not as_json:
        print(result.to_csv(), end="")
    else:
        show(result, as_json)
    canvas.draw(event, ["curves"], curves=lambda ax: estimators.plots.curves(result, ax))
    finish(result.trustworthy)


def tune(
    problem: Problem,
    samples: Annotated[int, Option(help="Replications in each pilot run.")] = 20_000,
    seed: Seed = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """The twist with the least variance, found from pilot runs."""
    event = read(problem, overrides)
    import estimators

    show(estimators.tune(event, samples, seed), as_json)
