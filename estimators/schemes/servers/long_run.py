"""Estimators that follow a long plain path: crude, twisted excursions, and splitting.

The path is cut into excursions, each from one typical arrival to the next. Since they cover all arrivals,

    P(event) = E Σ (the hits of an excursion launched at a typical arrival) / E (the customers of the path),

and the launched excursions may be twisted and split (Nicola, Shahabuddin, Heidelberger and Glynn, "Fast simulation of
steady-state availability in non-Markovian highly dependable systems"). An excursion's weight times its state's value
is kept within a window: it is split above it, and thinned at random below. A replication is a whole block of the path
with its own run-in, so replications are independent, and the servers need never all fall idle.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.plan import CRUDE_GUARANTEE, NO_CHANGE, Job, Plan, Readout
from estimators.samplers import alias
from estimators.schemes.queue import regenerative
from estimators.schemes.queue.tables import Layout, chain_of, dynamics_for, log_perron_vector, memory_of, tables_for
from estimators.schemes.servers.goal import goal_of, own_service
from estimators.schemes.servers.horizon import horizon_of
from estimators.schemes.servers.inflow import inflow_of
from estimators.schemes.servers.long_run_kernel import (
    COUNTED,
    CUSTOMERS,
    HITS,
    Course,
    Start,
    Worth,
    lane_size,
    long_run,
    scratch_size,
)
from estimators.schemes.servers.sizes import ages_for
from estimators.schemes.servers.start import residuals, start_counts
from estimators.schemes.servers.survey import survey_of
from ldtools.models.queue import lundberg
from ldtools.models.queue.workload import workload_of
from ldtools.models.servers.model import Queue, QueueEvent, is_overloaded
from ldtools.numerics.arrays import Array, log

_LEAST_BLOCK = 1000  # epochs, so that starting a replication costs little
_MOST_HURRY = 10.0  # a run-in is counted in epochs, which a burst may bring this many times too quickly
_STACK_ENTRIES = 2**23
_MOST_DEPTH = 2000
_RUNAWAY = 1000.0  # times what an excursion should take
_RUN_IN_SHARE = 0.5  # of the single server's run-in, which leaves a bias of e⁻⁷ instead of e⁻¹⁴
_LAUNCHED_WORK = 3.0  # in excursions, for each unit in the block
_RUN_IN = "up to the run-in of the plain path"


def _rows(queue: Queue) -> tuple[Array, Array]:
    """Where each state's plain moves start, and their number."""
    widths = Layout.of(chain_of(workload_of(queue), backwards=False)).widths[:-1]
    return np.cumsum(widths) - widths, widths


def _start(event: QueueEvent) -> Start:
    queue = event.model
    service = survey_of(event).service
    counts = start_counts(queue)
    left = residuals(queue.service, np.append(service.low, ages_for(service).edges))
    rates = dynamics_for(workload_of(queue)).arrival_rates
    state_slots = alias.slots(log(rates / rates.sum()))
    mean_gap = 1 / float(rates.sum())
    return Start(
        alias.slots(counts.log_masses),
        counts.values,
        alias.slots(left.log_mass),
        left,
        state_slots,
        *_rows(queue),
        mean_gap,
    )


def by_levels(typical: float, values: Array, levels_a_time: float, seen: Array) -> Worth:
    return Worth(0.0, np.zeros(0), 0.0, float(typical), values, float(levels_a_time), seen)


class Block(NamedTuple):
    run_in: int
    length: int


def _block(run_in: float) -> Block:
    return Block(math.ceil(run_in) + 1, max(math.ceil(run_in), _LEAST_BLOCK))


def block_of(event: QueueEvent) -> Block:
    """With a run-in that is long enough for the event itself."""
    inflow = inflow_of(event.model)
    hurry = float(np.clip(inflow.dispersion, 1, _MOST_HURRY)) if inflow.dynamics.states > 1 else 1.0
    return _block(horizon_of(event).length * inflow.epoch_rate * hurry)


def job_for(event: QueueEvent, block: Block, worth: Worth, launched_work: float) -> Job:
    """`launched_work` is the customers that excursions would take for each of the plain path's, were all launched."""
    queue, goal = event.model, goal_of(event)
    work = workload_of(queue)
    tables = tables_for(work, [0.0, worth.twist], backwards=False, changes={})
    chance = min(1.0, _LAUNCHED_WORK / launched_work) if launched_work else 0.0
    course = Course(
        *block,
        launch_chance=chance,
        memory=float(memory_of(work)),
        twisted_offset=len(tables.moves) // 2 if worth.twist else 0,
        depth=min(_STACK_ENTRIES // lane_size(goal), _MOST_DEPTH) if chance else 0,
        most_customers=_RUNAWAY * (block.run_in + launched_work) * work.mean_batch,
    )
    epochs = block.run_in + block.length * (1 + chance * launched_work)
    steps = 2 * epochs * (1 + work.mean_batch) + queue.servers + goal.places * is_overloaded(queue)
    arguments = (goal, tables, _start(event), course, worth, own_service(event))
    return Job(long_run, arguments, steps, CUSTOMERS + 1, coupled=COUNTED + 1, scratch=scratch_size(goal, course))


def plan_for(event: QueueEvent, job: Job, change_of_measure: str, guarantee: str, **settings: float) -> Plan:
    horizon = horizon_of(event)
    return Plan(
        job,
        change_of_measure,
        guarantee.replace("unbiased", f"consistent, {_RUN_IN}", 1),
        Readout(main=HITS, is_ratio=True, customers=CUSTOMERS),
        bias=horizon.bias,
        settings=settings | {"run_in": float(job.arguments[3].run_in)},
        warnings=horizon.warnings,
    )


def crude(event: QueueEvent) -> Plan:
    job = job_for(event, block_of(event), by_levels(0, np.zeros(1), 0.0, np.zeros(0)), launched_work=0.0)
    return plan_for(event, job, NO_CHANGE, CRUDE_GUARANTEE)


def typical_work(queue: Queue) -> float:
    """The mean work in an infinite-server queue."""
    service = queue.service
    return queue.arrivals.mean_rate * (service.variance + service.mean**2) / 2


def twisted(event: QueueEvent) -> Plan:
    """The twist is Sadowsky's root, as in `ways`."""
    queue = event.model
    work = workload_of(queue)
    twist = lundberg.required_root(work)
    rows, _ = _rows(queue)
    plain_moves = Layout.of(chain_of(work, backwards=False)).moves.size
    by_row = np.zeros(2 * plain_moves)
    by_row[plain_moves + rows] = log_perron_vector(work, chain_of(work, backwards=False), twist)
    memory = memory_of(work)
    of_last_gap = -twist * queue.servers * memory / (1 - memory)
    worth = Worth(twist, by_row, float(of_last_gap), typical_work(queue), np.zeros(1), 0.0, np.zeros(0))

    # The plain path only has to reach its typical states, however far off the event is.
    inflow = inflow_of(queue)
    settling = _RUN_IN_SHARE * regenerative.run_in(work) + horizon_of(event).service_memory * inflow.epoch_rate
    block = _block(min(settling, block_of(event).run_in))
    # About this share of the arrivals is typical, and about as many of their excursions climb.
    idle = 1 - queue.load
    climb = survey_of(event).ways.likeliest.lead * inflow.epoch_rate
    job = job_for(event, block, worth, launched_work=1 + 2 * idle * min(2 * idle, 1) * climb)
    return plan_for(
        event,
        job,
        "in excursions from typical states, service times are tilted by twist and gaps by −servers × twist",
        "unbiased; for light tails the work grows about linearly with the level",
        twist=twist,
    )
