"""What an approximation of a queue with several servers is held against."""

from ldtools.errors import NoMethodError
from ldtools.models.servers.model import QueueEvent
from ldtools.numerics.enclosure import Bounds


def enclose(event: QueueEvent, log_claim: float) -> Bounds:
    raise NoMethodError("no quick bounds are known for this queue")
