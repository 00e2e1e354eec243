"""Estimators of ruin.

Over an endless horizon they are the queue's walks, run forwards in time; an insurer has no busy periods to regenerate
at. Within a horizon, `in_time` mixes the `ways` to ruin, which `tables` lays out for the `kernel`.
"""

from estimators.schemes.family import Schemes
from estimators.schemes.queue import guided_walk, modulated_ladder, one_jump, twisted_walk
from estimators.schemes.queue.guided_walk import ladder_is_better, refuses_steps
from estimators.schemes.queue.one_jump import refuses_other_arrivals, refuses_walk
from estimators.schemes.risk import in_time
from estimators.schemes.risk.clustered.scheme import CRUDE_CLUSTERS, TWISTED_CLUSTERS, TWISTED_RATE
from estimators.schemes.risk.pictures import PICTURES
from estimators.schemes.risk.replay import replayer
from estimators.schemes.risk.stepped import STEPPED
from ldtools.core.methods import Method
from ldtools.models.queue.lundberg import is_degenerate
from ldtools.models.risk.horizon.chernoff import refuses_arrivals
from ldtools.models.risk.model import Ruin
from ldtools.models.risk.scope import endless, within_horizon

_ENDLESS = (
    Method("twisted-walk", Ruin, twisted_walk.plan, twisted_walk.refusal, last_resort=is_degenerate, from_paper=True),
    Method("guided-walk", Ruin, guided_walk.by_steps, refuses_steps, last_resort=ladder_is_better),
    Method("guided-ladder", Ruin, guided_walk.by_ladder, guided_walk.refuses_ladder),
    Method("modulated-ladder", Ruin, modulated_ladder.plan, modulated_ladder.refusal),
    Method("boots-shahabuddin", Ruin, one_jump.algorithm_4_1, refuses_walk, automatic=False, from_paper=True),
    Method("hazard-twist", Ruin, one_jump.hazard_twist, refuses_other_arrivals, automatic=False),
    Method("asmussen-kroese", Ruin, one_jump.asmussen_kroese, refuses_other_arrivals, automatic=False),
)
_IN_TIME = (
    Method("twists-in-time", Ruin, in_time.plan, refuses_arrivals),
    Method("crude", Ruin, in_time.crude, refuses_arrivals, automatic=False),
)

SCHEMES = Schemes(
    (Ruin,),
    (*STEPPED, TWISTED_CLUSTERS, TWISTED_RATE, CRUDE_CLUSTERS, *map(endless, _ENDLESS), *map(within_horizon, _IN_TIME)),
    PICTURES,
    replayer=replayer,
)
