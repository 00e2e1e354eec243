"""The regenerative estimators of Kriman and Rubinstein, "Polynomial time algorithms for estimation of rare
events in queueing models": switching (section 3.2), standard (3.1) and crude.

With dependent arrivals busy periods are not independent. As in their section 6.2 a plain path then
supplies their starts; a replication is a whole block of that path, so replications stay independent.
"""

import dataclasses
import math
from typing import Any

import numpy as np

from estimators.plan import CRUDE_GUARANTEE, NO_CHANGE, Job, Plan, require_affordable
from estimators.schemes.queue.regenerative_kernel import cycles, simple_cycles
from estimators.schemes.queue.tables import FIRST_LEVEL, asked_for, dynamics_for, refuses_dynamics, tables
from estimators.schemes.queue.twisted_walk import infinite_variance
from ldtools.arrivals.autoregressive import memory_length
from ldtools.core.methods import Method
from ldtools.errors import InputError, NoMethodError
from ldtools.models.queue import lundberg
from ldtools.models.queue.asymptotics import checked_twist, decay
from ldtools.models.queue.model import Backlog, Wait
from ldtools.models.queue.workload import Workload, workload_of

_RUN_IN = 14.0  # e-foldings
_RATIO = "consistent, as a ratio of two unbiased means"


def _block(work: Workload, climb: float) -> tuple[int, int, float]:
    """The arrivals that a plain path needs to forget its start, and how many to use after them."""
    if lundberg.root(work) is None:
        raise NoMethodError("with heavy tails a queue forgets its start too slowly")
    steps = _RUN_IN / -float(work.growth(lundberg.critical_twist(work)))
    if work.autoregressive is not None:
        steps += memory_length(work.autoregressive) / 2
    elif work.dynamics is not None and work.dynamics.states > 1:
        second = np.sort(abs(np.linalg.eigvals(work.dynamics.matrix(work.dynamics.probability))))[-2]
        steps += _RUN_IN / (1 - second) if second < 1 - 1e-9 else 0.0
    require_affordable(steps)
    return math.ceil(steps), math.ceil(min(steps / 4, max(steps, 3e4) / (1 + climb) / (1 - work.load))), work.mean_gap


def plan(event: Backlog | Wait, twist: float, switches: bool, levels: Any, sensitivity: Any, pilot: int = 0) -> Plan:
    """With `pilot`, a single busy period is a replication, and that many can be recorded for tuning."""
    work, is_backlog = workload_of(event.model), isinstance(event, Backlog)
    every, found, readout, notes = asked_for(event, levels, sensitivity)
    # Scores are simpler without a ratio, so they use blocks too.
    is_ratio = bool(pilot) or (work.gaps is not None and not found)
    parts = tables(work, [0.0, twist], False, found)
    memory, tie = work.autoregressive.correlation if work.autoregressive else 0.0, (work.span or 0.0) / 2
    heights = every if is_backlog else np.array([work.threshold(level) for level in every])
    rules = (is_backlog, switches, decay(event, twist), memory, tie, len(parts.moves) // 2, is_ratio)
    climb = heights[-1] / (1.0 if is_backlog else work.mean_gap) * bool(twist)
    block = (0, 0, work.mean_gap) if is_ratio else _block(work, climb)
    require_affordable(climb / (1 - work.load) + 1 / (1 - work.load) ** 2)
    steps = (2 / (1 - work.load) + 4 * climb) * (1 + block[1] * (1 - work.load)) + 2 * block[0]
    is_simple = len(dynamics_for(work).moves) == 1 and not (work.batch or found)
    arguments = (tuple(parts), heights, rules, block, np.zeros((pilot, 4)))
    columns, scratch = FIRST_LEVEL + every.size + 2 * len(found), 3 * len(found) + every.size
    change = (
        "gaps are tilted by −twist and service times by twist (phases by the Perron eigenvector, batches by κ(twist))"
    )
    return Plan(
        Job(simple_cycles if is_simple else cycles, arguments, steps, columns, int(is_ratio), scratch),
        change + (" from the start of a busy period until the level is passed" if switches else ", throughout"),
        _RATIO if is_ratio else "unbiased, up to the run-in of the plain path that starts the busy periods",
        dataclasses.replace(readout, is_ratio=is_ratio),
        bias=0.0 if is_ratio else math.exp(-_RUN_IN),
        settings={"twist": twist},
        notes=notes,
    )


def _switching(event: Backlog | Wait, twist: Any = None, levels: Any = None, sensitivity: bool = False) -> Plan:
    work = workload_of(event.model)
    theta = lundberg.required_root(work) if twist is None else checked_twist(work, twist)
    made = plan(event, theta, True, levels, sensitivity)
    if twist is None:
        return dataclasses.replace(
            made, guarantee=f"{made.guarantee}; the work grows linearly with the level (Theorem 4.1)"
        )
    return dataclasses.replace(made, warnings=infinite_variance(event, theta))


def _standard(event: Backlog | Wait, twist: Any = None, levels: Any = None, sensitivity: bool = False) -> Plan:
    work = workload_of(event.model)
    limit = lundberg.critical_twist(work)
    if (theta := 0.7 * limit if twist is None else checked_twist(work, twist)) > 0.99 * limit:
        raise InputError(f"must be below {0.99 * limit:.6g}, or the twisted queue never empties", "twist")
    made = plan(event, theta, False, levels, sensitivity)
    guarantee = f"{made.guarantee}; the work grows exponentially with the level"
    return dataclasses.replace(made, guarantee=guarantee, warnings=infinite_variance(event, theta))


def _crude(event: Backlog | Wait, levels: Any = None, sensitivity: bool = False) -> Plan:
    made = plan(event, 0.0, False, levels, sensitivity)
    guarantee = CRUDE_GUARANTEE.replace("unbiased", made.guarantee)
    return dataclasses.replace(made, change_of_measure=NO_CHANGE, guarantee=guarantee, settings={})


def _refuses_crude(event: Backlog | Wait) -> str | None:
    return refuses_dynamics(workload_of(event.model))


def refuses_twist(event: Backlog | Wait) -> str | None:
    return _refuses_crude(event) or lundberg.refuses_heavy(event)


REGENERATIVE = (
    Method(
        "switching-regenerative",
        (Backlog, Wait),
        _switching,
        refuses_twist,
        last_resort=lundberg.is_degenerate,
        from_paper=True,
    ),
    Method("standard-regenerative", (Backlog, Wait), _standard, refuses_twist, automatic=False),
    Method("crude", (Backlog, Wait), _crude, _refuses_crude, automatic=False),
)
