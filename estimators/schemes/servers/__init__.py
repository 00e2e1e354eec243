"""Estimators for queues with several servers or a finite room.

`line` is the compiled queue, and `goal` the event as kernels read it. `survey` finds the `ways` to the event, from
which `horizon` tells how long before it to `start`. `look_back` twists the past of one arrival in those ways.
`long_run` and `splitting` launch excursions from a plain path, and `swapped_rates` is for exponential service.
`clustered` is the look-back for cluster arrivals, and serves the single server too.
"""

from estimators.schemes.family import Schemes
from estimators.schemes.recorded.line import replayer
from estimators.schemes.servers import long_run, look_back, splitting, swapped_rates
from estimators.schemes.servers.choice import (
    look_back_is_poor,
    refuses_arrivals,
    refuses_plain_path,
    refuses_poor_twist,
    refuses_rare,
    refuses_twist,
    splitting_is_poor,
)
from estimators.schemes.servers.clustered import scheme as clustered
from estimators.schemes.servers.pictures import PICTURES
from estimators.schemes.servers.stepped import STEPPED
from ldtools.core.methods import Method
from ldtools.models.servers.model import Loss, QueueBacklog, QueueResponse, QueueWait

_EVENTS = (Loss, QueueWait, QueueResponse, QueueBacklog)

SCHEMES = Schemes(
    events=_EVENTS,
    methods=(
        *clustered.METHODS,
        *STEPPED,
        Method("swapped-rates", _EVENTS, swapped_rates.plan, swapped_rates.refusal),
        Method("twisted-excursions", _EVENTS, long_run.twisted, refuses_poor_twist),
        Method("crude", _EVENTS, long_run.crude, refuses_rare),
        Method("look-back", _EVENTS, look_back.plan, refuses_arrivals, last_resort=look_back_is_poor),
        Method("splitting", _EVENTS, splitting.plan, refuses_plain_path, last_resort=splitting_is_poor),
        Method("crude", _EVENTS, long_run.crude, refuses_plain_path, automatic=False),
        Method("twisted-excursions", _EVENTS, long_run.twisted, refuses_twist, automatic=False),
    ),
    pictures=PICTURES,
    replayer=lambda event: replayer(event, event.model.servers, event.model.waiting_room),
)
