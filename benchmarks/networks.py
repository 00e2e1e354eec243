"""Markov models with known answers, and how long the default estimator takes to reach 2% on each.

Usage: python -m benchmarks.networks [--only WORD] [--seed N] [--workers N]

The tandem queues follow Glasserman and Kou, "Analysis of an importance sampling estimator for tandem queues", and
Dupuis, Sezer and Wang, "Dynamic importance sampling for queueing networks"; `breakdowns` Kroese and Nicola, "Efficient
estimation of overflow probabilities in queues with breakdowns"; `futile-cycle` Kuwahara and Mura, "An efficient and
exact stochastic simulation method to analyze rare events in biochemical systems"; and `yeast` Roh, Gillespie and
Petzold, "State-dependent biasing method for importance sampling in the weighted stochastic simulation algorithm". The
finite tandem and `database` are among the models of the tool FIG, and `toggle-switch` is in the benchmark set QVBS.
"""

import argparse
import time
from typing import Any, NamedTuple

import estimators as est
import ldtools as ld

RTOL = 0.02


class Problem(NamedTuple):
    event: ld.Event
    truth: float  # by an independent enumeration or a closed form; for tandem-9, by time-reversed simulation to 0.8%


def move(rate: Any, when: str | None = None, **steps: int) -> dict[str, Any]:
    """A transition that adds whole numbers to variables."""
    update = {name: f"{name} + {step}" for name, step in steps.items()}
    return {"rate": rate, "update": update} | ({"when": when} if when else {})


def _network(arrivals: dict[int, float], routes: dict[int, dict[int, float]]) -> ld.MarkovModel:
    """Single servers. `routes` has the rate from each station to each other, where station 0 is the way out."""
    moves = [move(rate, **{f"q{k}": 1}) for k, rate in arrivals.items()]
    for here, onward in routes.items():
        for there, rate in onward.items():
            moves.append(move(rate, f"q{here} > 0", **{f"q{here}": -1}, **({f"q{there}": 1} if there else {})))
    return ld.MarkovModel({f"q{k}": int(k == 1) for k in routes}, moves)


def tandem(arrival: float, services: list[float], level: int) -> ld.Event:
    """The total reaches the level before the network empties."""
    routes = {k: {(k + 1) % (len(services) + 1): rate} for k, rate in enumerate(services, 1)}
    total = " + ".join(f"q{k}" for k in routes)
    return _network({1: arrival}, routes).reach(f"{total} >= {level}", before=f"{total} == 0")


def _finite_tandem(room: int) -> ld.MarkovModel:
    passing = {"rate": 2, "when": "q1 > 0", "update": {"q1": "q1 - 1", "q2": "min(q2 + 1, c)"}}
    moves = [move(3, "q1 < c", q1=1), passing, move(6, "q2 > 0", q2=-1)]
    return ld.MarkovModel({"q1": 0, "q2": 1}, moves, {"c": room})


def _breakdowns() -> ld.Event:
    sources = [move("3*(5 - n1)", n1=1), move("2*n1", n1=-1), move("5 - n2", n2=1), move("4*n2", n2=-1)]
    server = [move(3, "up == 1", up=-1), move(4, "up == 0", up=1)]
    packets = [move("3*n1 + 6*n2", "b < K", b=1), move(100, "up == 1 and b > 0", b=-1)]
    model = ld.MarkovModel({"b": 1, "n1": 0, "n2": 1, "up": 0}, sources + server + packets, {"K": 160})
    return model.reach("b == K", before="b == 0")


def _slowdown() -> ld.Event:
    first = [move(0.7, "q1 > 0 and q2 < 0.8*B", q1=-1, q2=1), move(0.15, "q1 > 0 and q2 >= 0.8*B", q1=-1, q2=1)]
    model = ld.MarkovModel({"q1": 1, "q2": 0}, [move(0.1, q1=1), *first, move(0.2, "q2 > 0", q2=-1)], {"B": 50})
    return model.reach("q2 >= B", before="q1 + q2 == 0")


def _futile_cycle() -> ld.Event:
    forward = [move("S1*S2", S1=-1, S2=-1, S3=1), move("S3", S1=1, S2=1, S3=-1), move("0.1*S3", S1=1, S5=1, S3=-1)]
    back = [move("S4*S5", S4=-1, S5=-1, S6=1), move("S6", S4=1, S5=1, S6=-1), move("0.1*S6", S4=1, S2=1, S6=-1)]
    model = ld.MarkovModel({"S1": 1, "S2": 50, "S3": 0, "S4": 1, "S5": 50, "S6": 0}, forward + back)
    return model.reach("S5 <= 25", within=(0, 100))


def _sirs() -> ld.Event:
    moves = [move("0.0675*S*I", S=-1, I=1), move("3.959*I", I=-1, R=1), move("2.369*R", R=-1, S=1)]
    return ld.MarkovModel({"S": 100, "I": 1, "R": 0}, moves).reach("I >= 60", within=(0, 30))


def _toggle_switch() -> ld.Event:
    moves = [move("30/(1 + p2**10)", p1=1), move("30/(1 + p1**10)", p2=1), move("p1", p1=-1), move("p2", p2=-1)]
    return ld.MarkovModel({"p1": 10, "p2": 0}, moves).reach("p2 > 10", within=(0, 10))


def _jackson() -> ld.Event:
    routes = {
        1: {2: 1.5, 3: 0.9, 0: 0.6},
        2: {4: 0.9, 5: 0.3, 0: 0.3},
        3: {5: 1.6, 0: 0.4},
        4: {1: 0.12, 6: 0.84, 0: 0.24},
        5: {3: 0.14, 6: 0.7, 0: 0.56},
        6: {2: 0.2, 0: 1.8},
    }
    return _network({1: 1, 3: 0.3}, routes).state("q1 + q2 + q3 + q4 + q5 + q6 >= 80")


def _database() -> ld.Event:
    """Groups of units, which fail in a way that is fast to repair or in one that is slow."""
    moves = []
    for k, (units, life) in enumerate([(7, 750)] * 6 + [(5, 250)] * 4):
        moves += [move(f"({units} - f{k} - s{k})/{life}", **{f"{way}{k}": 1}) for way in "fs"]
        moves += [move(f"f{k}", **{f"f{k}": -1}), move(f"0.5*s{k}", **{f"s{k}": -1})]
    model = ld.MarkovModel({f"{way}{k}": 0 for k in range(10) for way in "fs"}, moves)
    return model.state(" or ".join(f"f{k} + s{k} >= 5" for k in range(10)))


def pipeline() -> ld.MarkovModel:
    """Six stations in a row, each with endless servers."""
    moves = [move(40, x1=1), move("0.7*x6", x6=-1)]
    moves += [move(f"{rate}*x{k}", **{f"x{k}": -1, f"x{k + 1}": 1}) for k, rate in enumerate([1, 2, 0.8, 1.5, 1], 1)]
    return ld.MarkovModel({f"x{k}": 0 for k in range(1, 7)}, moves)


def _yeast() -> ld.Event:
    receptors = [move(0.0038, R=1), move("0.0004*R", R=-1), move("0.084*R", R=-1, RL=1), move("0.01*RL", R=1, RL=-1)]
    proteins = [
        move("0.011*RL*G", RL=-1, G=-1, Ga=1, Gbg=1),
        move("0.1*Ga", Ga=-1, Gd=1),
        move("1050*Gd*Gbg", Gd=-1, Gbg=-1, G=1),
    ]
    start = {"R": 50, "RL": 0, "G": 50, "Ga": 0, "Gbg": 0, "Gd": 0}
    return ld.MarkovModel(start, [*receptors, *proteins, move(3.21, RL=1)]).reach("Gbg >= 50", within=(0, 20))


PROBLEMS = {
    "tandem-near-equal": Problem(tandem(0.18, [0.42, 0.4], 100), 5.3355102807e-34),
    "tandem-4": Problem(tandem(0.04, [0.24] * 4, 30), 1.0993607944e-19),
    "tandem-finite": Problem(_finite_tandem(14).reach("q2 == c", before="q2 == 0"), 1.1389311332e-9),
    "tandem-finite-steady": Problem(_finite_tandem(21).state("q2 == c"), 4.9408918235e-11),
    "breakdowns": Problem(_breakdowns(), 2.4454664449e-13),
    "slowdown": Problem(_slowdown(), 1.2660921432e-16),
    "futile-cycle": Problem(_futile_cycle(), 1.7381531224e-7),
    "sirs": Problem(_sirs(), 3.2069955454e-8),
    "toggle-switch": Problem(_toggle_switch(), 5.1673521084e-8),
    "tandem-9": Problem(tandem(0.01, [0.11] * 9, 30), 2.1256e-23),
    "jackson-6-steady": Problem(_jackson(), 2.9130314581e-25),
    "database": Problem(_database(), 1.0633352756e-9),
    "pipeline-6": Problem(pipeline().state("x5 + x6 >= 130", 8), 2.682604862e-6),
    "yeast": Problem(_yeast(), 1.6724856029e-6),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", default="")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    print("| Problem | Probability | Seconds to 2% | SCV | Standard errors off | Status |\n|---|---|---|---|---|---|")
    for name, (event, truth) in PROBLEMS.items():
        if args.only in name:
            started = time.perf_counter()
            found = est.generate(event).run(rtol=RTOL, rng=args.seed, workers=args.workers)
            seconds = time.perf_counter() - started
            off = (float(found.probability) / truth - 1) / found.relative_error
            print(
                f"| `{name}` | {truth:.1e} | {seconds:.1f} | {found.scv:.2g} | {off:+.1f} | {found.status} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
