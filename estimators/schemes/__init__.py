"""Changes of measure. Each folder holds those of one family of models, and lists them as its `SCHEMES`."""

import dataclasses

from estimators.schemes import birth_death, infinite_server, markov, queue, risk, servers, sums
from estimators.schemes.family import Schemes, Story, VectorPictures
from estimators.schemes.servers.clustered.scheme import SINGLE_SERVER_METHODS
from ldtools.core.event import Event
from ldtools.errors import NoMethodError

__all__ = ["FAMILIES", "Story", "VectorPictures", "schemes_of"]

FAMILIES: tuple[Schemes, ...] = (
    sums.SCHEMES,
    infinite_server.SCHEMES,
    birth_death.SCHEMES,
    # With cluster arrivals, one server is no simpler than several.
    dataclasses.replace(queue.SCHEMES, methods=(*SINGLE_SERVER_METHODS, *queue.SCHEMES.methods)),
    servers.SCHEMES,
    risk.SCHEMES,
    markov.SCHEMES,
)


def schemes_of(event: Event) -> Schemes:
    for family in FAMILIES:
        if isinstance(event, family.events):
            return family
    raise NoMethodError(f"no estimator is known for a {type(event).__name__}")
