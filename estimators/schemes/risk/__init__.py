"""Estimators of ruin: the queue's walks, run forwards in time. An insurer has no busy periods to regenerate at."""

from estimators.schemes.family import Schemes
from estimators.schemes.queue import guided_walk, modulated_ladder, one_jump, twisted_walk
from estimators.schemes.queue.guided_walk import ladder_is_better, refuses_steps
from estimators.schemes.queue.one_jump import refuses_other_arrivals, refuses_walk
from estimators.schemes.queue.pictures import PICTURES
from ldtools.core.methods import Method
from ldtools.models.queue.lundberg import is_degenerate
from ldtools.models.risk.model import Ruin

SCHEMES = Schemes(
    events=(Ruin,),
    methods=(
        Method(
            "twisted-walk", Ruin, twisted_walk.plan, twisted_walk.refusal, last_resort=is_degenerate, from_paper=True
        ),
        Method("guided-walk", Ruin, guided_walk.by_steps, refuses_steps, last_resort=ladder_is_better),
        Method("guided-ladder", Ruin, guided_walk.by_ladder, guided_walk.refuses_ladder),
        Method("modulated-ladder", Ruin, modulated_ladder.plan, modulated_ladder.refusal),
        Method("boots-shahabuddin", Ruin, one_jump.algorithm_4_1, refuses_walk, automatic=False, from_paper=True),
        Method("hazard-twist", Ruin, one_jump.hazard_twist, refuses_other_arrivals, automatic=False),
        Method("asmussen-kroese", Ruin, one_jump.asmussen_kroese, refuses_other_arrivals, automatic=False),
    ),
    pictures=PICTURES,
)
