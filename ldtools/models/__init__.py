"""The families of models. Each folder holds all that is known about one, and lists it as its `FAMILY`."""

from ldtools.core.event import Event, Model
from ldtools.core.family import Family
from ldtools.errors import NoMethodError
from ldtools.models import birth_death, infinite_server, markov, queue, risk, servers, sums
from ldtools.models.birth_death.model import BirthDeath, FirstPassage
from ldtools.models.infinite_server.counts.model import Arrivals, Count
from ldtools.models.infinite_server.model import InfiniteServerQueue, Occupancy
from ldtools.models.markov.model import InState, MarkovModel, Reach
from ldtools.models.queue.model import Backlog, Response, SingleServerQueue, Wait
from ldtools.models.risk.model import RiskModel, Ruin
from ldtools.models.servers.model import Loss, Queue, QueueBacklog, QueueResponse, QueueWait
from ldtools.models.sums.model import Sum, Tail

__all__ = [
    "Arrivals",
    "Backlog",
    "BirthDeath",
    "Count",
    "Event",
    "FirstPassage",
    "InState",
    "InfiniteServerQueue",
    "Loss",
    "MarkovModel",
    "Model",
    "Occupancy",
    "Queue",
    "QueueBacklog",
    "QueueResponse",
    "QueueWait",
    "Reach",
    "Response",
    "RiskModel",
    "Ruin",
    "SingleServerQueue",
    "Sum",
    "Tail",
    "Wait",
]

FAMILIES: tuple[Family, ...] = (
    sums.FAMILY,
    infinite_server.FAMILY,
    birth_death.FAMILY,
    queue.FAMILY,
    servers.FAMILY,
    risk.FAMILY,
    markov.FAMILY,
)

# Every model, with the events that a problem file may ask of it.
EVENTS = {model: events for family in FAMILIES for model, events in family.models.items()}


def family_of(event: Event) -> Family:
    for family in FAMILIES:
        if isinstance(event, family.events):
            return family
    raise NoMethodError(f"no family of models answers a {type(event).__name__}")
