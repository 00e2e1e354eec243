"""Models and their events: validated, immutable data."""

from ldtools.models.birth_death import BirthDeath, FirstPassage
from ldtools.models.event import Event, Model
from ldtools.models.infinite_server import InfiniteServerQueue, Occupancy
from ldtools.models.risk import RiskModel, Ruin
from ldtools.models.single_server import Backlog, SingleServerQueue, Wait
from ldtools.models.sums import Sum, Tail

EVENTS: dict[type[Model], tuple[type[Event], ...]] = {
    Sum: (Tail,),
    InfiniteServerQueue: (Occupancy, FirstPassage),
    BirthDeath: (FirstPassage,),
    SingleServerQueue: (Backlog, Wait),
    RiskModel: (Ruin,),
}
