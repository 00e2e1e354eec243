"""A response time where nobody waits. With the customer's own service integrated out, nothing is left to draw."""

from typing import Any

from estimators.plan import NO_CHANGE, Job, Plan
from estimators.schemes.queue.request import asked_for
from estimators.schemes.queue.steps import FIRST_LEVEL
from ldtools.core.event import at_level
from ldtools.models.queue.model import Response
from ldtools.models.queue.own_service import log_service_tail
from ldtools.numerics.arrays import Array, floats
from ldtools.numerics.compiler import Kernel


@Kernel
def _repeats(state: Array, logs: Array, columns: Array) -> None:
    for row in range(len(logs)):
        for column in range(len(columns)):
            logs[row, column] = columns[column]


def plan(event: Response, levels: Any = None) -> Plan:
    request = asked_for(event, levels, sensitivity=False)
    tails = [log_service_tail(at_level(event, level)) for level in request.levels]
    return Plan(
        Job(_repeats, (floats([0.0] * FIRST_LEVEL + tails),), steps=1, columns=request.columns),
        NO_CHANGE,
        "unbiased, with no variance",
        request.readout,
        notes=("nobody waits, so every replication is the service time's own tail",),
    )
