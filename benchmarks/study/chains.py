"""Small random Markov models, and events of them. The higher their parameter K, the rarer the event."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

import ldtools as ld
from benchmarks.networks import move
from benchmarks.problems import between
from benchmarks.study.draws import Random


class System(NamedTuple):
    start: dict[str, int]
    transitions: list[dict[str, Any]]
    targets: list[str]  # none holds at the start, at any of the levels
    home: str  # a likely condition, which does not hold at the start either
    levels: range  # of K, up to where the states are still few
    memory: float  # about how long the system takes to forget its state


def _pick(rng: Random, options: Sequence[Any]) -> Any:
    return options[rng.integers(len(options))]


def _short(number: float) -> float:
    return float(f"{number:.3g}")


def _stations(rng: Random, arrivals: np.ndarray, routing: np.ndarray) -> System:
    """Each station has one server or two. Those who are not routed on leave."""
    names = [f"q{k + 1}" for k in range(len(arrivals))]
    flows = np.linalg.solve(np.eye(len(names)) - routing.T, arrivals)
    shared_load = between(rng, 0.1, 0.6) if rng.random() < 0.3 else None  # equal bottlenecks are the hard case
    moves = [move(_short(rate), **{name: 1}) for name, rate in zip(names, arrivals, strict=True) if rate]
    for here, flow, onward in zip(names, flows, routing, strict=True):
        servers = _pick(rng, [1, 1, 2])
        speed = flow / servers / (shared_load or between(rng, 0.05, 0.65))
        exits = [({there: 1}, share) for there, share in zip(names, onward, strict=True)] + [({}, 1 - onward.sum())]
        for steps, share in exits:
            if share > 0:
                moves.append(move(f"{speed * share:.3g}*min({here}, {servers})", **{here: -1}, **steps))
    total, last = " + ".join(names), names[-1]
    targets = [f"{total} >= K", f"{last} >= K", f"q1 >= K or {last} >= K", f"2*q1 >= K and 2*{last} >= K"]
    start = {name: int(name == "q1") for name in names}
    return System(start, moves, targets, f"{total} == 0", range(2, 60 if len(names) == 2 else 22), 3)


def tandem(rng: Random, rare: bool) -> System:
    size = _pick(rng, [2, 2, 3])
    return _stations(rng, np.eye(size)[0], np.eye(size, k=1))


def jackson(rng: Random, rare: bool) -> System:
    size = _pick(rng, [2, 2, 3])
    routing = rng.uniform(0.05, 0.8 / (size - 1), (size, size)) * (1 - np.eye(size))
    return _stations(rng, rng.uniform(0.1, 1, size), routing)


def priority(rng: Random, rare: bool) -> System:
    """The high class pre-empts the low one, whose customers may give up."""
    urgent = between(rng, 0.2, 3)
    moves = [move(urgent, high=1), move(_short(urgent / between(rng, 0.05, 0.4)), "high > 0", high=-1)]
    moves += [move(1, low=1), move(between(rng, 3, 15), "high == 0 and low > 0", low=-1)]
    if rng.random() < 0.3:
        moves.append(move(f"{between(rng, 0.01, 0.2)}*low", low=-1))
    targets = ["low >= K", "high + low >= K", "low >= K or 2*high >= K", "low >= K and high == 0"]
    return System({"high": 0, "low": 1}, moves, targets, "high + low == 0", range(3, 70), 3)


def retrial(rng: Random, rare: bool) -> System:
    """Those who find every server busy join an orbit, and try again each for himself or one at a time."""
    servers = int(rng.integers(1, 4))
    retries = _pick(rng, [f"{between(rng, 0.2, 3)}*orbit", f"{between(rng, 3, 10)}"])
    moves = [move(1, f"busy < {servers}", busy=1), move(1, f"busy == {servers}", orbit=1)]
    moves += [move(f"{between(rng, 2, 8) / servers:.3g}*busy", busy=-1)]
    moves += [move(retries, f"orbit > 0 and busy < {servers}", orbit=-1, busy=1)]
    targets = ["orbit >= K", "orbit + busy >= K", "orbit >= K and busy == 0"]
    return System({"busy": 1, "orbit": 0}, moves, targets, "busy + orbit == 0", range(2, 90), 4)


def breakdowns(rng: Random, rare: bool) -> System:
    """On-off sources feed a server that fails."""
    sources, repair = int(rng.integers(1, 5)), between(rng, 0.3, 4)
    moves = [move(f"{between(rng, 0.3, 1)}*({sources} - on)", on=1), move(f"{between(rng, 1, 3)}*on", on=-1)]
    moves += [move(_short(repair * between(rng, 1e-4 if rare else 0.02, 0.3)), "up == 1", up=-1)]
    moves += [move(repair, "up == 0", up=1), move(f"{3 / sources:.3g}*on", q=1)]
    moves += [move(between(rng, 3, 15), "up == 1 and q > 0", q=-1)]
    targets = ["q >= K", "q >= K", "q >= K and up == 1 and on == 0"]
    return System({"q": 1, "on": 1, "up": 1}, moves, targets, "q == 0", range(2, 150), 5)


def repairable(rng: Random, rare: bool) -> System:
    """Groups of units, with a crew each or one crew that takes them in order. A shock may fail several at once."""
    names, units = ["a", "b", "c"][: rng.integers(2, 4)], int(rng.integers(3, 8))
    failure = between(rng, 1e-8, 1e-3) if rare else between(rng, 0.02, 0.08)
    one_crew, moves = rng.random() < 0.5, []
    for place, name in enumerate(names):
        waits_for = names[:place] if one_crew else []
        moves.append(move(f"{failure * between(rng, 0.2, 2):.3g}*({units} - {name})", **{name: 1}))
        is_served = " and ".join([f"{name} > 0", *(f"{other} == 0" for other in waits_for)])
        moves.append(move(between(rng, 0.5, 4), is_served, **{name: -1}))
    for _ in range(rng.integers(3)):
        losses = {name: int(rng.integers(1, units)) for name in rng.choice(names, rng.integers(1, 3), replace=False)}
        update = {name: f"min({name} + {loss}, {units})" for name, loss in losses.items()}
        moves.append({"rate": _short(failure ** rng.uniform(1, 3)), "update": update})
    total = " + ".join(names)
    targets = [f"{total} >= K", " or ".join(f"{name} >= K" for name in names), "a + 1 >= K and b + 1 >= K"]
    return System({name: int(name == "a") for name in names}, moves, targets, f"{total} == 0", range(2, units + 1), 10)


def epidemic(rng: Random, rare: bool) -> System:
    """Below its threshold, with imported cases and waning immunity. Half of them have a latent stage."""
    latent = rng.random() < 0.5
    people = int(rng.integers(15, 30) if latent else rng.integers(25, 80))
    infection = f"({between(rng, 0.2, 0.9) / people:.3g}*I + {between(rng, 0.02, 0.3) / people:.3g})*S"
    moves = [move("I", I=-1, R=1), move(f"{between(rng, 0.2, 3)}*R", R=-1, S=1)]
    start = {"S": people - 1, "I": 1, "R": 0}
    if latent:
        moves += [move(infection, S=-1, E=1), move(f"{between(rng, 0.5, 4)}*E", E=-1, I=1)]
        start["E"] = 0
    else:
        moves.append(move(infection, S=-1, I=1))
    targets = ["I >= K", "R >= K", f"S <= {people} - K", "2*I >= K and 2*R >= K"]
    return System(start, moves, targets, "E + I == 0" if latent else "I == 0", range(2, people), 5)


def gene(rng: Random, rare: bool) -> System:
    """A gene switches on and off, and is read into messengers, which make a protein. That may switch the gene off."""
    closing = f"{between(rng, 0.5, 3)}" + _pick(rng, ["", "*(1 + P/5)"])
    moves = [move(between(rng, 0.2, 2), "on == 0", on=1), move(closing, "on == 1", on=-1)]
    moves += [move(f"{between(rng, 0.5, 3)}*on", M=1), move(f"{between(rng, 1, 4)}*M", M=-1)]
    moves += [move(f"{between(rng, 0.5, 3)}*M", P=1), move("P", P=-1)]
    targets = ["P >= K", "P >= K or 3*M >= K", "P >= K and M == 0"]
    return System({"on": 1, "M": 1, "P": 0}, moves, targets, "M + P == 0", range(4, 50), 3)


def dimers(rng: Random, rare: bool) -> System:
    """Monomers come and go, and pair up. The count may have to rise or to fall."""
    mean = int(rng.integers(8, 30))
    moves = [move(mean, A=1), move("A", A=-1)]
    moves += [move(f"{between(rng, 0.5, 3) / mean**2:.3g}*A*(A - 1)", A=-2, B=1)]
    moves += [move(f"{between(rng, 0.5, 2)}*B", A=2, B=-1)]
    targets = ["B >= K", f"A + 2*B >= {mean} + 2*K", f"A <= {mean} - K", f"A <= {mean} - K or A >= {mean} + 2*K"]
    return System({"A": mean, "B": 1}, moves, targets, "B == 0", range(2, 40), 1)


def batches(rng: Random, rare: bool) -> System:
    """Batches join a queue, whose server takes several at a time to a second one. A disaster may clear the first."""
    large, taken = int(rng.integers(3, 12)), int(rng.integers(1, 4))
    often = between(rng, 1e-6 if rare else 0.01, 0.1)
    work = 1 + often * large
    passing = {"q": f"max(q - {taken}, 0)", "r": "r + 1"}
    moves = [move(0.6, q=1), move(0.2, q=2), move(often, q=large)]
    moves += [{"rate": _short(work / taken * between(rng, 2, 8)), "when": "q > 0", "update": passing}]
    moves += [move(_short(work * between(rng, 2, 8)), "r > 0", r=-1)]
    if rng.random() < 0.4:
        moves.append({"rate": between(rng, 0.01, 0.5), "update": {"q": "0"}})
    targets = ["q >= K", "q + r >= K", "q == K", "q >= K or 2*r >= K"]
    return System({"q": 1, "r": 0}, moves, targets, "q + r == 0", range(2, 70), 3)


def detour(rng: Random, rare: bool) -> System:
    """A count must first fall, which trips a switch, and only then rise; or the switch opens a much faster way up."""
    mean = int(rng.integers(5, 16))
    low = round(mean * (rng.uniform(0, 0.4) if rare else 0.7))
    moves = [move(mean, x=1), move("x", x=-1)]
    moves += [move(between(rng, 1, 20), f"x <= {low} and tripped == 0", tripped=1)]
    moves += [move(between(rng, 0.1, 1), "tripped == 1", tripped=-1)]
    moves += [move(f"{mean * between(rng, 0.1, 2):.3g}*tripped", x=1), move(between(rng, 0.2, 1), "done == 0", done=1)]
    moves += [move(1, "done == 1", done=-1)]
    targets = [f"x >= {mean} + K and tripped == 1", f"x >= {mean} + K"]
    return System({"x": mean, "tripped": 0, "done": 0}, moves, targets, "done == 1", range(1, 90), 2)


# `rare` asks for failures and shocks that plain simulation would never see.
SYSTEMS: dict[str, Callable[[Random, bool], System]] = {
    system.__name__: system
    for system in (tandem, jackson, priority, retrial, breakdowns, repairable, epidemic, gene, dimers, batches, detour)
}

# Each takes the model, the target, the system's home and a time.
QUESTIONS: dict[str, Callable[[ld.MarkovModel, str, str, float], ld.Event]] = {
    "before": lambda model, target, home, time: model.reach(target, before=home),
    "within": lambda model, target, home, time: model.reach(target, within=(0, time)),
    "late": lambda model, target, home, time: model.reach(target, within=(_short(0.7 * time), time)),
    "before-within": lambda model, target, home, time: model.reach(target, before=home, within=(0, time)),
    "at": lambda model, target, home, time: model.state(target, time),
    "steady": lambda model, target, home, time: model.state(target, math.inf),
}


def event_of(rng: Random, system: System, question: str) -> ld.Event:
    """At the system's lowest level."""
    model = ld.MarkovModel(system.start, system.transitions, {"K": system.levels[0]})
    time = _short(system.memory * between(rng, 0.3, 5))
    return QUESTIONS[question](model, _pick(rng, system.targets), system.home, time)


def at_level(event: ld.Event, level: float) -> ld.Event:
    model = dataclasses.replace(event.model, parameters={**event.model.parameters, "K": level})
    return dataclasses.replace(event, model=model)
