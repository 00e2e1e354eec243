"""Every kind of problem in the study: each family in each style, and the deep problems of `benchmarks.problems`.

A style makes laws and arrivals, and a family makes an event of them. Both count in ticks, and whatever is not random
is a whole number of those. The plain simulator sets the level, and the product gets the problem in other units.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import ldtools as ld
from benchmarks import problems
from benchmarks.problems import between, counts, heavy_time, light_time, one_of
from benchmarks.study import chains, plain, processes, steps
from benchmarks.study.draws import Random
from benchmarks.study.families import FAMILIES, claim_count, ruin_unsteady
from benchmarks.study.styles import FINE, STORMY, STYLES, Style

FAR_SHARE = 0.25  # of the problems in each style go beyond the plain simulator's reach
_SUMS = ("tail", "random-sum", "lower-sum")  # the families that have no arrivals

Family = Callable[[Random, Style, int], ld.Event]


class Problem(NamedTuple):
    event: ld.Event  # in ticks
    per: float = 1  # ticks in the unit that the product is given
    plain: bool = False  # whether plain simulation may reach it
    stepwise: bool = False  # whether it is restated with its arrivals as a step function


# Births and deaths in each style. The chain settles near x = a, or with two modes near 0.2 and 1.5.
CHAINS = {
    "smooth": [("a", "x"), ("a*(1 - x/4)", "x"), ("a*(1 + x)/(1 + a)", "x"), ("a", "1")],
    "lattice": [("a/3", "min(x, 1/3)"), ("a", "min(x, 2/3) + max(x - 2/3, 0)/3"), ("max(4/3 - x, 0)", "x")],
    "modes": [("0.1 + 1.6*x**4/(0.4 + x**4)", "x")],
    "scales": [("a*(1 + 300*max(x - 1, 0))", "x*(1 + 300*max(x - 1, 0))"), ("a*exp(-4*x)", "x*exp(-4*x)")],
}


def first_passage(rng: Random, rates: list[tuple[str, str]]) -> Problem:
    birth, death = rates[rng.integers(len(rates))]
    load, scale = between(rng, 0.2, 0.7), 3 * round(between(rng, 1, 10))
    model = ld.BirthDeath(birth, death, scale, {"a": load} if "a" in birth.replace("max", "") else {})
    downward = rng.random() < 0.25
    start = scale if downward else round(scale * load * rng.random())
    closes = between(rng, 0.1, 1) if downward else between(rng, 0.5, 8)
    event = model.first_passage(0 if downward else start + 1, (closes * rng.choice([0, 0, 0.5, 0.9]), closes), start)
    return _aimed(rng, event, float(rng.choice([1, 60, 1e-6, 1e6])))


def _aimed(rng: Random, event: ld.Event, per: float) -> Problem:
    far = rng.random() < FAR_SHARE
    return Problem(plain.aim(event, rng, between(rng, 1.3, 4) if far else 1), per, plain=not far)


def _styled(family: Family, style: Style, rng: Random) -> Problem:
    return _aimed(rng, family(rng, style, int(rng.choice(style.gaps))), float(rng.choice(style.pers)))


def _markov(rng: Random, questions: tuple[str, ...]) -> Problem:
    system = chains.SYSTEMS[rng.choice(list(chains.SYSTEMS))](rng, False)
    return _aimed(rng, chains.event_of(rng, system, rng.choice(questions)), float(rng.choice([1, 60, 1e-6, 1e6])))


def _deep(kind: str, rng: Random) -> Problem:
    return Problem(problems.problem(kind, rng))


def _deep_random_sum(rng: Random) -> Problem:
    """Any mean count from 0.001 to a million, at up to 30 deviations on either side."""
    unit, mean = between(rng, 1e-9, 1e9), between(rng, 1e-3, 1e6)
    term = one_of(
        rng,
        *[lambda: light_time(rng, unit)] * 2,
        *[lambda: heavy_time(rng, unit)] * 2,
        lambda: counts(rng),
        lambda: ld.Normal(unit * rng.normal(), unit),
        lambda: ld.Layer(heavy_time(rng, unit), unit * between(rng, 0.1, 3), unit * between(rng, 1, 100)),
    )
    count = claim_count(rng, mean)
    spread = math.hypot(term.spread * math.sqrt(max(count.mean, 1)), term.mean * math.sqrt(count.variance))
    centre, distance = count.mean * term.mean, spread * between(rng, 0.1, 30)
    if rng.random() < 0.7:
        return Problem(ld.Sum(term, count).tail(float(f"{centre + distance:.7g}")))
    level = centre - distance if term.support[0] < 0 else centre * math.exp(-min(distance / centre, 10))
    return Problem(ld.Sum(term, count).tail(at_most=float(f"{level:.7g}")))


def _deep_storm(rng: Random) -> Problem:
    return Problem(problems.stormy_queue(rng, between(rng, 1e-9, 1e9)))


def _deep_horizon(rng: Random) -> Problem:
    return Problem(problems.ruin_in_time(rng, between(rng, 1e-9, 1e9)))


_WITH_ARRIVALS = {name: family for name, family in FAMILIES.items() if name not in _SUMS}
_IN_TIME = {"occupancy": FAMILIES["occupancy"], "count": FAMILIES["count"], "horizon": ruin_unsteady}


def _some(*names: str) -> dict[str, Family]:
    return {name: FAMILIES[name] for name in names}


# The styles of `processes`, each with the families that take it.
PROCESS_STYLES: dict[str, tuple[Style, dict[str, Family]]] = {
    "cluster": (processes.CLUSTER, _WITH_ARRIVALS),
    "echo": (processes.ECHO, _some("occupancy", "steady", "count", "backlog", "wait", "servers-loss", "horizon")),
    "explosive": (processes.EXPLOSIVE, _IN_TIME),
    "varying": (processes.VARYING, _IN_TIME),
    "shifts": (processes.SHIFTS, _IN_TIME),
    "ar1": (processes.AUTOREGRESSIVE, _some("occupancy", "steady", "count", "ruin", "horizon")),
}


def _deep_process(name: str, rng: Random) -> Problem:
    """Many times as far from the median as plain simulation reaches. Rooms and servers would pass their limits."""
    style, families = PROCESS_STYLES[name]
    family = families[rng.choice([family for family in families if not family.startswith("servers")])]
    event = plain.aim(family(rng, style, FINE), rng, between(rng, 4, 60))
    return Problem(event, FINE * between(rng, 1e-9, 1e9))


def _stepwise(rng: Random, deep: bool) -> Problem:
    family = _WITH_ARRIVALS[rng.choice(list(_WITH_ARRIVALS))]
    event = plain.aim(family(rng, steps.STYLE, FINE), rng, between(rng, 1.5, 4) if deep else 1)
    return Problem(event, float(rng.choice(steps.STYLE.pers)), plain=not deep, stepwise=True)


KINDS: dict[str, Callable[[Random], Problem]] = {
    **{f"deep-{name}": partial(_deep, name) for name in problems.KINDS},
    "deep-stormy": _deep_storm,
    "deep-random-sum": _deep_random_sum,
    "deep-horizon": _deep_horizon,
    **{f"{name}-passage": partial(first_passage, rates=rates) for name, rates in CHAINS.items()},
    **{
        f"{style}-{family}": partial(_styled, FAMILIES[family], STYLES[style])
        for style in STYLES
        for family in FAMILIES
        if style != "slotted" or family not in _SUMS
    },
    **{
        f"stormy-{family}": partial(_styled, FAMILIES[family], STORMY)
        for family in ("backlog", "wait", "response", "ruin")
    },
    **{
        f"{name}-{question}": partial(_styled, family, style)
        for name, (style, families) in PROCESS_STYLES.items()
        for question, family in families.items()
    },
    **{f"deep-{name}": partial(_deep_process, name) for name in ("cluster", "varying")},
    "plain-stepwise": partial(_stepwise, deep=False),
    "deep-stepwise": partial(_stepwise, deep=True),
    "markov-before": partial(_markov, questions=("before", "before-within")),
    "markov-within": partial(_markov, questions=("within", "late")),
    "markov-at": partial(_markov, questions=("at",)),
    "markov-steady": partial(_markov, questions=("steady",)),
}
# Seeds take these in turn. A deep kind spans many styles, so it comes twice.
TURNS = [*KINDS, *(kind for kind in KINDS if kind.startswith("deep"))]
