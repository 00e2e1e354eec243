"""Heavy-tailed batches and offspring. They have no twist, and their generating functions converge too slowly to sum."""

import dataclasses

from ldtools.core.description import derived
from ldtools.errors import NoMethodError
from ldtools.laws import Layer
from ldtools.models.infinite_server.clustered.mesh import clusters_in
from ldtools.models.infinite_server.model import Occupancy, whole_level

_HIGHEST_CAP = 4000  # the work grows as its square
_REMEDY = "cap the law with a layer, or use crude simulation"


def is_heavy(event: Occupancy) -> bool:
    return any(law and law.heavy_tailed for law in (event.model.arrivals.batch, clusters_in(event).offspring))


def require_light(event: Occupancy) -> None:
    if is_heavy(event):
        raise NoMethodError(f"a heavy-tailed batch or offspring has no twist; {_REMEDY}")


def leave_together(event: Occupancy) -> bool:
    """Whether the customers of a batch are all there or all gone."""
    shortest, longest = event.model.service.support
    return shortest >= min(longest, event.time)


@derived
def capped(event: Occupancy) -> Occupancy:
    """An event with the same probability and light tails. A whole batch above the level may as well be just above."""
    model, batch = event.model, event.model.arrivals.batch
    if batch is None or not batch.heavy_tailed or not leave_together(event):
        require_light(event)
        return event
    if whole_level(event) >= _HIGHEST_CAP:
        raise NoMethodError(f"with heavy-tailed batches the level must be below {_HIGHEST_CAP:,}")
    arrivals = dataclasses.replace(model.arrivals, batch=Layer(batch, limit=whole_level(event) + 1))
    return capped(dataclasses.replace(event, model=dataclasses.replace(model, arrivals=arrivals)))
