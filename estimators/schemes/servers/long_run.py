"""Estimators that follow a long plain path: crude, twisted excursions, and splitting.

The path is cut into excursions, each from one typical arrival to the next. Since they cover all arrivals,

    P(event) = E Σ (the hits of an excursion launched at a typical arrival) / E (the customers of the path),

and the launched excursions may be twisted and split (Nicola, Shahabuddin, Heidelberger and Glynn, "Fast simulation of
steady-state availability in non-Markovian highly dependable systems"). An excursion's weight times its state's value
is kept within a window: it is split above it, and thinned at random below. A replication is a whole block of the path
with its own run-in, so replications are independent, and the servers need never all fall idle.
"""

import math

import numpy as np

from estimators.plan import NO_CHANGE, Job, Plan, Readout
from estimators.samplers import alias
from estimators.schemes.queue import regenerative
from estimators.schemes.queue.tables import Layout, chain_of, dynamics_for, log_perron_vector, memory_of, tables_for
from estimators.schemes.servers.chain_inflow import chain_inflow_of
from estimators.schemes.servers.goal import goal_of, own_service
from estimators.schemes.servers.horizon import horizon_of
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
from estimators.schemes.servers.start import residuals, start_counts
from estimators.schemes.servers.survey import survey_of
from estimators.schemes.sizes import ages_for
from ldtools.models.queue import lundberg
from ldtools.models.queue.workload import workload_of
from ldtools.models.servers.model import Queue, QueueEvent, is_overloaded
from ldtools.numerics.arrays import Array, exp, log

_LEAST_BLOCK = 1000  # epochs, so that starting a replication costs little
_MOST_HURRY = 10.0  # a run-in is counted in epochs, which a burst may bring this many times too quickly
_STACK_ENTRIES = 2**23
_MOST_DEPTH = 2000
_RUNAWAY = 100.0  # times what an excursion should take
_RUN_IN_SHARE = 0.5  # of the single server's run-in, which leaves a bias of e⁻⁷ instead of e⁻¹⁴
_LAUNCHED_WORK = 4.0  # in excursions, for each unit in the block
_PILOT_STEPS = 5e5
_TWISTED_PILOTS = 2
_MOST_CORRECTION = 20.0  # by which one pilot, in which few excursions may climb, lowers the launched work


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


def _whole_run_in(event: QueueEvent) -> float:
    """In epochs, and long enough for the event itself."""
    inflow = chain_inflow_of(event.model)
    hurry = float(np.clip(inflow.dispersion, 1, _MOST_HURRY)) if inflow.dynamics.states > 1 else 1.0
    return horizon_of(event).length * inflow.epoch_rate * hurry


class PlainPath:
    """The tables of a path, from which jobs are made.

    `launched_work` is the epochs that excursions would take for each of the path's, if every typical one launched.
    """

    def __init__(self, event: QueueEvent, twist: float = 0.0, enough_run_in: float = math.inf) -> None:
        self._event = event
        self._work = workload_of(event.model)
        self._run_in = math.ceil(min(_whole_run_in(event), enough_run_in)) + 1
        self._length = max(self._run_in, _LEAST_BLOCK)
        self._tables = tables_for(self._work, [0.0, twist], backwards=False, changes={})
        self._start = _start(event)
        self._own_service = own_service(event)

    def _launch_chance(self, launched_work: float) -> float:
        return min(1.0, _LAUNCHED_WORK / launched_work) if launched_work else 0.0

    def _job(self, worth: Worth, launched_work: float) -> Job:
        queue, goal, work = self._event.model, goal_of(self._event), self._work
        chance = self._launch_chance(launched_work)
        course = Course(
            self._run_in,
            self._length,
            launch_chance=chance,
            memory=float(memory_of(work)),
            twisted_offset=len(self._tables.moves) // 2 if worth.twist else 0,
            depth=min(_STACK_ENTRIES // lane_size(goal), _MOST_DEPTH) if chance else 0,
            most_customers=_RUNAWAY * (self._length + launched_work) * work.mean_batch,
        )
        epochs = self._run_in + self._length * (1 + chance * launched_work)
        steps = 2 * epochs * (1 + work.mean_batch) + queue.servers + goal.places * is_overloaded(queue)
        arguments = (goal, self._tables, self._start, course, worth, self._own_service)
        return Job(long_run, arguments, steps, CUSTOMERS + 1, coupled=COUNTED + 1, scratch=scratch_size(goal, course))

    def pilot(self, worth: Worth, launched_work: float, number: int) -> float:
        """Run a little, with a fixed seed. Returns a better figure for the launched work."""
        job = self._job(worth, launched_work)
        logs = job.simulate(seed=0, number=number, size=math.ceil(_PILOT_STEPS / job.steps))
        in_excursions = exp(logs[:, CUSTOMERS]).mean() / self._work.mean_batch - self._run_in - self._length
        measured = in_excursions / self._length / self._launch_chance(launched_work)
        return max(float(measured), launched_work / _MOST_CORRECTION, 1.0)

    def plan(self, worth: Worth, launched_work: float, change_of_measure: str, guarantee: str) -> Plan:
        horizon = horizon_of(self._event)
        settings = {"twist": worth.twist} if worth.twist else {}
        return Plan(
            self._job(worth, launched_work),
            change_of_measure,
            f"consistent, up to the run-in of the plain path; {guarantee}",
            Readout(main=HITS, is_ratio=True, customers=CUSTOMERS),
            bias=horizon.bias,
            settings=settings | {"run_in": float(self._run_in)},
            warnings=horizon.warnings,
        )


def crude(event: QueueEvent) -> Plan:
    no_values = by_levels(0, np.zeros(1), 0.0, np.zeros(0))
    return PlainPath(event).plan(no_values, 0.0, NO_CHANGE, "the samples needed grow as 1 / probability")


def typical_work(queue: Queue) -> float:
    """The mean work in an infinite-server queue."""
    service = queue.service
    return queue.arrivals.mean_rate * (service.variance + service.mean**2) / 2


def _by_twist(queue: Queue, twist: float) -> Worth:
    work = workload_of(queue)
    chain = chain_of(work, backwards=False)
    rows, _ = _rows(queue)
    plain_moves = Layout.of(chain).moves.size
    by_row = np.zeros(2 * plain_moves)
    by_row[plain_moves + rows] = log_perron_vector(work, chain, twist)
    memory = memory_of(work)
    of_last_gap = -twist * queue.servers * memory / (1 - memory)  # for all that it adds to the gaps to come
    return Worth(twist, by_row, float(of_last_gap), typical_work(queue), np.zeros(1), 0.0, np.zeros(0))


def twisted(event: QueueEvent) -> Plan:
    """The twist is Sadowsky's root, as in `ways`."""
    queue, work, inflow = event.model, workload_of(event.model), chain_inflow_of(event.model)
    worth = _by_twist(queue, lundberg.required_root(work))
    # The plain path only has to reach its typical states, however far off the event is.
    settling = _RUN_IN_SHARE * regenerative.run_in(work) + horizon_of(event).settling * inflow.epoch_rate
    path = PlainPath(event, worth.twist, settling)
    launched_work = 1 + (1 - queue.load) * survey_of(event).ways.likeliest.lead * inflow.epoch_rate
    for number in range(_TWISTED_PILOTS):
        launched_work = path.pilot(worth, launched_work, number)
    return path.plan(
        worth,
        launched_work,
        "in excursions from typical states, service times are tilted by twist and gaps by −servers × twist",
        "the work grows about linearly with the level",
    )
