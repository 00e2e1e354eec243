"""A long climb with all servers busy, under Lundberg's twist alone. Where that suits, it beats the look-back by far.

An excursion runs from an arrival that finds a free server to the next such one. Excursions cover all arrivals, so

    P(event) = E (the hits of the excursions that begin in a window) / E (the customers of that window),

as in Nicola, Shahabuddin, Heidelberger and Glynn, "Fast simulation of steady-state availability in non-Markovian highly
dependable systems". The window opens at time 0, after a run-in. From then on services are tilted by the root w, and
each arrival has the reward κ(w), until the level is reached. So the clusters of the run-in are twisted too, for their
children after 0, and a weight is at most a constant times exp(−w · level). On the way down, paths play roulette.
"""

import math

import numpy as np

from estimators.plan import Job, Plan
from estimators.schemes.clusters import worth
from estimators.schemes.clusters.grid import Grid
from estimators.schemes.clusters.summary import twisted_figures
from estimators.schemes.clusters.tables import tilted_counts, twisted
from estimators.schemes.guided import drawn
from estimators.schemes.servers.choice import twist_is_poor
from estimators.schemes.servers.clustered import excursion_kernel as kernel
from estimators.schemes.servers.clustered.excursion_kernel import TWISTED
from estimators.schemes.servers.clustered.inflow import cluster_inflow_of
from estimators.schemes.servers.goal import goal_of, own_service
from estimators.schemes.servers.horizon import horizon_of
from estimators.schemes.servers.line import BACKLOG, LOSS, RESPONSE, WAIT
from estimators.schemes.servers.survey import survey_of
from ldtools.models.queue import lundberg
from ldtools.models.queue.workload import workload_of
from ldtools.models.servers.model import Queue, QueueEvent, is_for_first_of_batch, is_overloaded, never_waits
from ldtools.numerics.arrays import Array, exp, floats, log_sum

_BIAS = 5e-4  # aimed at, for each of the clusters, the congestions and the services that began before the run-in
_LONGEST_RUN_IN = 2.0  # in those of the look-back
_SCANNED_SHARES = np.linspace(0, 1, 17)[1:-1]  # of the root
_SERVICE_AGES = np.geomspace(1, 1e6, 120)  # in mean services
_WINDOW_COST = 1.2  # in the log weight, of the servers' usual idleness during the window
_ROULETTE_COST = 2.0  # of climbing back to the last roulette; squared survival is about the chance of it
_MOST_MISMATCH = 2.0  # the variance of the log weight that comes from the children who are unborn at the level
_LEAST_EXPONENT = 4.0  # of the climb; a shorter one is hardly more than its first and last steps
_LEAST_OWN_DECAY = 1.5  # of the service's tail over the wait's, for a response to be mostly a wait
_DRAWS_A_CUSTOMER = 6
_PILOT_SEED = 20_260
_PILOT_PATHS = (300, 3000)  # the least and the most,
_PILOT_STEPS = 5e6  # for about this many draws
_GOOD_SCV = 30.0
_CHANGE = (
    "from a steady start until the level is reached, services are tilted by the twist, and customers arrive in a "
    "cluster process with the twisted rate and offspring"
)
_GUARANTEE = "unbiased, up to the start of its run-in; the work grows about linearly with the level"


def _root(event: QueueEvent) -> float | None:
    """Lundberg's, if the event is a long climb under it."""
    queue, goal = event.model, goal_of(event)
    if is_overloaded(queue) or never_waits(queue) or (goal.is_finite and goal.kind in (WAIT, RESPONSE)):
        return None
    work = workload_of(queue)
    root = lundberg.root(work)
    if root is None or math.isinf(root) or lundberg.is_in_a_burst(work):
        return None
    if goal.kind == RESPONSE and queue.service.domain.high < _LEAST_OWN_DECAY * queue.servers * root:
        return None
    return None if twist_is_poor(event) else root


def _settling(queue: Queue, root: float) -> float:
    """The time in which a queue forgets that it started empty, by Chernoff's bound and by the services' tail."""
    twists = root * _SCANNED_SHARES
    decay = float((queue.servers * twists - queue.arrivals.psi(queue.service.kappa(twists))).max())
    ages = queue.service.mean * _SERVICE_AGES
    is_gone = queue.arrivals.mean_rate * exp(queue.service.log_excess(ages)) < _BIAS
    return max(-math.log(_BIAS) / decay, float(ages[is_gone].min(initial=np.inf)))


def _solved(queue: Queue, ages: Array, reward: float) -> tuple[Grid, worth.Worth]:
    grid = Grid(cluster_inflow_of(queue).clusters, np.append(-np.unique(ages)[::-1], [0.0, np.inf]))
    rewards = np.zeros((2, grid.bins))
    rewards[TWISTED, -1] = reward
    return grid, worth.solve(grid, rewards)


def _cluster_ages(queue: Queue, reward: float) -> Array:
    """Rising, as far back as centres are worth anything for the children that they have after time 0."""
    inflow = cluster_inflow_of(queue)
    if not (delay := inflow.typical_delay):
        return floats([])
    ages = np.append(delay / 4, inflow.older(delay / 4))
    grid, found = _solved(queue, ages, reward)
    from_older = np.cumsum(worth.excess_rates(grid, found)[TWISTED, :-1] * grid.widths[:-1])[::-1]
    return ages[: int((from_older > _BIAS).sum()) + 1]


def _course(event: QueueEvent, root: float, kappa: float) -> kernel.Course:
    queue, goal, inflow = event.model, goal_of(event), cluster_inflow_of(event.model)
    service = survey_of(event).service
    is_on = floats([[0, 0], [0, 1]])  # by way and bin
    summits = {LOSS: goal.servers + goal.places - 0.5, BACKLOG: goal.found - 0.5, WAIT: goal.barrier}
    window = _WINDOW_COST / (root * queue.servers * (1 - queue.load))
    scores_first = is_for_first_of_batch(event)
    batches = drawn(inflow.batch, inflow.batch_guide(kappa * is_on)) if inflow.batch else None
    return kernel.Course(
        window=window,
        log_scored=math.log(window * (inflow.epoch_rate if scores_first or goal.kind == BACKLOG else inflow.rate)),
        summit=float(summits.get(goal.kind, survey_of(event).ways.likeliest.end)),
        step=_ROULETTE_COST / (kappa if goal.kind in (LOSS, BACKLOG) else queue.servers * root),
        has_batches=batches is not None,
        scores_first=scores_first,
        batches=batches or tilted_counts(None, np.zeros((1, 1))),
        services=drawn(service, root * is_on[..., None] * service.mean),
        own=own_service(event),
    )


def _pilot_is_good(job: Job) -> bool:
    size = int(np.clip(_PILOT_STEPS / job.steps, *_PILOT_PATHS))
    logs = job.simulate(_PILOT_SEED, 0, size)[:, 0]
    return bool(logs.max() > -np.inf and log_sum(2 * logs) - 2 * log_sum(logs) < math.log((1 + _GOOD_SCV) / size))


def plan(event: QueueEvent) -> Plan | None:
    """None where one twist does not suit."""
    if (root := _root(event)) is None:
        return None
    queue, inflow = event.model, cluster_inflow_of(event.model)
    kappa = float(queue.service.kappa(root))
    reward = float(inflow.per_epoch(floats([kappa]))[0])
    course = _course(event, root, kappa)
    climb = course.summit - (0 if goal_of(event).kind in (WAIT, RESPONSE) else queue.servers)
    ages = _cluster_ages(queue, reward)
    run_in = ages.max(initial=0.0) + _settling(queue, root)
    if _ROULETTE_COST * climb / course.step < _LEAST_EXPONENT or run_in > _LONGEST_RUN_IN * horizon_of(event).length:
        return None

    grid, found = _solved(queue, np.append(ages, run_in), reward)
    if not np.isfinite(found.child).all():
        return None
    figures = twisted_figures(grid, found, TWISTED, grid.bins - 1)
    twisted_rate = float(queue.arrivals.psi(kappa, 1))
    children = twisted_rate / (queue.arrivals.batch.kappa(kappa, 1) if queue.arrivals.batch else 1.0)
    children -= figures["twisted_rate"] * inflow.clusters.count_centres
    if not children * inflow.clusters.delay.mean * found.child[TWISTED, -1] ** 2 < _MOST_MISMATCH:
        return None

    customers = inflow.rate * run_in + twisted_rate * (course.window + survey_of(event).ways.likeliest.lead)
    steps = _DRAWS_A_CUSTOMER * (customers + inflow.clusters.rate * run_in)
    goal = goal_of(event)
    job = Job(kernel.excursions, (goal, twisted(grid, found), course), steps, scratch=kernel.scratch_size(goal))
    settings = {"twist": root, **figures, "run_in": run_in}
    return Plan(job, _CHANGE, _GUARANTEE, bias=3 * _BIAS, settings=settings) if _pilot_is_good(job) else None
