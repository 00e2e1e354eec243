"""Estimators of a single server's events. The walks take any `WorkEvent`, so that ruin can use them."""

from estimators.schemes.family import Schemes
from estimators.schemes.queue import guided_walk, modulated_ladder, one_jump, service_alone, twisted_walk
from estimators.schemes.queue.guided_walk import is_quick, ladder_is_better, refuses_steps
from estimators.schemes.queue.one_jump import refuses_other_arrivals, refuses_walk
from estimators.schemes.queue.pictures import PICTURES
from estimators.schemes.queue.pilot import PILOT
from estimators.schemes.queue.regenerative import REGENERATIVE
from estimators.schemes.queue.stepped import STEPPED
from estimators.schemes.recorded import line
from ldtools.core.methods import Method
from ldtools.models.queue.lundberg import is_degenerate
from ldtools.models.queue.model import Backlog, Response, Wait
from ldtools.models.queue.own_service import refuses_company

_EVENTS = (Backlog, Wait, Response)
_TIMES = (Wait, Response)

SCHEMES = Schemes(
    events=_EVENTS,
    methods=(
        *STEPPED,
        Method("service-tail", Response, service_alone.plan, refuses_company),
        Method("twisted-walk", Backlog, twisted_walk.backlog_plan, twisted_walk.refusal, last_resort=is_degenerate),
        Method(
            "twisted-walk", _TIMES, twisted_walk.plan, twisted_walk.refusal, last_resort=is_degenerate, from_paper=True
        ),
        *REGENERATIVE,
        Method("guided-walk", _EVENTS, guided_walk.by_steps, refuses_steps, last_resort=ladder_is_better),
        Method("guided-ladder", _TIMES, guided_walk.by_ladder, guided_walk.refuses_ladder),
        Method("modulated-ladder", _EVENTS, modulated_ladder.plan, modulated_ladder.refusal, last_resort=is_quick),
        # For a backlog's `levels`, where one twist will not do.
        Method("twisted-walk", Backlog, twisted_walk.mixed_plan, twisted_walk.refusal),
        Method("boots-shahabuddin", Wait, one_jump.algorithm_4_1, refuses_walk, automatic=False, from_paper=True),
        Method("hazard-twist", Wait, one_jump.hazard_twist, refuses_other_arrivals, automatic=False),
        Method("asmussen-kroese", Wait, one_jump.asmussen_kroese, refuses_other_arrivals, automatic=False),
    ),
    pictures=PICTURES,
    pilot=PILOT,
    replayer=line.replayer,
)
