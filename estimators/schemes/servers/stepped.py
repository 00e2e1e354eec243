"""Splitting for arrivals that can only be simulated, with the single server's kernel."""

from estimators.schemes.queue.stepped import problem_of
from estimators.schemes.splitting import plans, sources
from estimators.schemes.splitting.problem import Problem
from ldtools.models.servers.model import Loss, QueueBacklog, QueueEvent, QueueResponse, QueueWait


def _problem(event: QueueEvent) -> Problem:
    return problem_of(event, event.model.servers, event.model.waiting_room)


STEPPED = plans.methods((Loss, QueueWait, QueueResponse, QueueBacklog), _problem, sources.refuses_built_in)
