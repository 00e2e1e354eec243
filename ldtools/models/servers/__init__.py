"""Queues with several servers or a finite room. With one server and an endless room, events reduce to `queue`'s."""

from ldtools.core.family import Family
from ldtools.models.servers.model import Loss, Queue, QueueBacklog, QueueResponse, QueueWait

EVENTS = (Loss, QueueWait, QueueResponse, QueueBacklog)

FAMILY = Family(
    events=EVENTS,
    models={Queue: EVENTS},
    rates=(),
    approximations=(),
    exact_routes=(),
)
