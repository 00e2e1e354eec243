"""Other ways to state the same problem. Each must leave its probability and its exponent as they are."""

import dataclasses
import math
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import sympy as sp
from scipy import stats

import ldtools as ld
from benchmarks.study.draws import TWO_MODES
from ldtools.models import (
    Count,
    FirstPassage,
    InState,
    Loss,
    Occupancy,
    QueueResponse,
    QueueWait,
    Reach,
    Response,
    Ruin,
    Tail,
    Wait,
)

Rules = dict[type, Callable[[Any], Any]]  # by class, the part that replaces a part, or None to keep it

_COUNTS = ("batch", "count", "offspring")  # the fields whose laws have no units
COPIES = 200  # of each value in a data set, so that no answer rests on a few observations


class SemiMarkov(ld.ArrivalProcess):
    """A user's process, given by its transitions."""

    def __init__(self, moves: list[ld.Transition], batch: ld.Law | None = None) -> None:
        object.__setattr__(self, "moves", moves)
        super().__init__(batch=batch)

    def transitions(self) -> list[ld.Transition]:
        return self.moves


def _stated_cumulant(process: ld.PoissonProcess, exp: Callable) -> ld.ArrivalProcess:
    class Stated(ld.ArrivalProcess):
        def count_cumulant(self, theta: Any) -> Any:
            return process.rate * (exp(theta) - 1)

    return Stated(batch=process.batch)


def _with(part: Any, **changes: Any) -> Any:
    return dataclasses.replace(part, **changes)


def _rewritten(part: Any, rules: Rules, batches: bool = True) -> Any:
    """With the rules applied from the leaves up; the very same object if none applies."""
    if isinstance(part, SemiMarkov):
        gaps = [_rewritten(move.gap, rules) for move in part.moves]
        if all(gap is move.gap for gap, move in zip(gaps, part.moves, strict=True)):
            return part
        moves = zip(gaps, part.moves, strict=True)
        return SemiMarkov(
            [ld.Transition(m.source, m.target, m.probability, gap, m.arrival) for gap, m in moves], part.batch
        )
    if isinstance(part, tuple):
        entries = tuple(_rewritten(entry, rules) for entry in part)
        return part if all(map(operator.is_, entries, part)) else entries
    if not dataclasses.is_dataclass(part):
        return part
    names = [field.name for field in dataclasses.fields(part) if batches or field.name not in _COUNTS]
    old = {name: getattr(part, name) for name in names}
    new = {name: _rewritten(value, rules, batches) for name, value in old.items()}
    changes = {name: value for name, value in new.items() if value is not old[name]}
    part = _with(part, **changes) if changes else part
    replacement = rules[type(part)](part) if type(part) in rules else None
    return part if replacement is None else replacement


class _WholeByNature(Exception):
    """A law on the whole numbers has no form in other units."""


def _no_other_units(law: ld.Law, per: float) -> None:
    raise _WholeByNature


def _divided(*names: str) -> Callable[[Any, float], Any]:
    return lambda part, per: _with(part, **{name: np.divide(getattr(part, name), per).tolist() for name in names})


def _multiplied(*names: str) -> Callable[[Any, float], Any]:
    return lambda part, per: _with(part, **{name: np.multiply(getattr(part, name), per).tolist() for name in names})


def _modes_in_units(law: ld.Custom, per: float) -> ld.Custom:
    parameters = {name: value if name == "w" else value / per for name, value in law.parameters.items()}
    return ld.Custom(TWO_MODES, law.support, parameters)


def _varying_in_units(process: ld.TimeVaryingProcess, per: float) -> ld.TimeVaryingProcess:
    if process.rate is not None:
        slower = re.sub(r"\bt\b", f"({per}*t)", process.rate)
        return _with(process, rate=f"{per}*({slower})")
    times, rates = np.divide(process.times, per), np.multiply(process.rates, per)
    return _with(process, times=times, rates=rates, period=process.period and process.period / per)


def _faster(transition: Mapping[str, Any], factor: float) -> dict[str, Any]:
    return {**transition, "rate": f"{factor}*({transition['rate']})"}


IN_UNITS = {
    ld.Exponential: _multiplied("rate"),
    ld.Gamma: _multiplied("rate"),
    ld.HyperExponential: _multiplied("rates"),
    ld.PhaseType: _multiplied("generator"),
    ld.Deterministic: _divided("value"),
    ld.Uniform: _divided("low", "high"),
    ld.Normal: _divided("mean", "sd"),
    ld.Weibull: _divided("scale"),
    ld.Lomax: _divided("scale"),
    ld.Pareto: _divided("minimum"),
    ld.Empirical: _divided("values"),
    ld.Discrete: _divided("values"),
    ld.GeneralizedPareto: _divided("scale", "location"),
    ld.Layer: _divided("deductible", "limit"),
    ld.Lognormal: lambda law, per: ld.Lognormal(law.mu - math.log(per), law.sigma),
    ld.Custom: _modes_in_units,
    ld.Bernoulli: _no_other_units,
    ld.Poisson: _no_other_units,
    ld.Geometric: _no_other_units,
    ld.Binomial: _no_other_units,
    ld.NegativeBinomial: _no_other_units,
    ld.PoissonProcess: _multiplied("rate"),
    ld.HawkesProcess: _multiplied("rate"),
    ld.ClusterProcess: _multiplied("rate"),
    ld.TimeVaryingProcess: _varying_in_units,
    ld.MMPP: _multiplied("generator", "rates"),
    ld.MAP: _multiplied("d0", "d1"),
    ld.BirthDeath: lambda chain, per: _with(chain, birth=f"{per}*({chain.birth})", death=f"{per}*({chain.death})"),
    ld.MarkovModel: lambda model, per: _with(model, transitions=[_faster(move, per) for move in model.transitions]),
}
EVENT_FIELDS_IN_UNITS = {
    Tail: ("above", "at_most"),
    **dict.fromkeys([FirstPassage, Reach], ("within",)),
    Ruin: ("capital", "horizon"),
    **dict.fromkeys([Occupancy, Count, InState], ("time",)),
    **dict.fromkeys([Wait, Response, QueueWait, QueueResponse], ("above",)),
}


def in_units(event: ld.Event, per: float) -> ld.Event:
    """With times and amounts in a unit that is `per` times as large; unchanged if it has no such form."""
    rules = {kind: lambda part, rule=rule: rule(part, per) for kind, rule in IN_UNITS.items()}
    if per == 1:
        return event
    try:
        model = _rewritten(event.model, rules, batches=False)
    except _WholeByNature:
        return event
    # All at once, since a rate that changes over time is checked up to the event's time.
    old = {name: getattr(event, name) for name in EVENT_FIELDS_IN_UNITS.get(type(event), ())}
    new = {name: np.divide(value, per).tolist() for name, value in old.items() if value is not None}
    return _with(event, model=model, **new)


def _density(text: str, low: float = 0, high: float = math.inf, **parameters: float) -> ld.Custom:
    return ld.Custom(text, (low, high), parameters)


AS_FORMULA: Rules = {
    ld.Exponential: lambda law: _density("r*exp(-r*x)", r=law.rate),
    ld.Gamma: lambda law: _density("r*(r*x)**(k-1)*exp(-r*x)/gamma(k)", k=law.shape, r=law.rate),
    ld.Uniform: lambda law: _density("1/w", law.low, law.high, w=law.high - law.low),
    ld.Normal: lambda law: _density("exp(-(x-m)**2/(2*s**2))/(s*sqrt(2*pi))", -math.inf, m=law.mean, s=law.sd),
    ld.Weibull: lambda law: _density("k/s*(x/s)**(k-1)*exp(-(x/s)**k)", k=law.shape, s=law.scale),
    ld.Lognormal: lambda law: _density("exp(-(log(x)-m)**2/(2*s**2))/(x*s*sqrt(2*pi))", m=law.mu, s=law.sigma),
    ld.Lomax: lambda law: _density("k/s*(1+x/s)**(-k-1)", k=law.shape, s=law.scale),
    ld.Pareto: lambda law: _density("k/s*(x/s)**(-k-1)", law.minimum, k=law.shape, s=law.minimum),
    ld.HyperExponential: lambda law: _density(
        "p*a*exp(-a*x) + (1-p)*b*exp(-b*x)", p=law.probs[0], a=law.rates[0], b=law.rates[1]
    ),
}

AS_SCIPY: Rules = {
    ld.Exponential: lambda law: ld.Custom(stats.expon(scale=1 / law.rate)),
    ld.Gamma: lambda law: ld.Custom(stats.gamma(law.shape, scale=1 / law.rate)),
    ld.Uniform: lambda law: ld.Custom(stats.uniform(law.low, law.high - law.low)),
    ld.Normal: lambda law: ld.Custom(stats.norm(law.mean, law.sd)),
    ld.Weibull: lambda law: ld.Custom(stats.weibull_min(law.shape, scale=law.scale)),
    ld.Lognormal: lambda law: ld.Custom(stats.lognorm(law.sigma, scale=math.exp(law.mu))),
    ld.Lomax: lambda law: ld.Custom(stats.lomax(law.shape, scale=law.scale)),
    ld.Pareto: lambda law: ld.Custom(stats.pareto(law.shape, scale=law.minimum)),
    ld.Bernoulli: lambda law: ld.Custom(stats.bernoulli(law.p)),
    ld.Poisson: lambda law: ld.Custom(stats.poisson(law.mean)),
    ld.Geometric: lambda law: ld.Custom(stats.geom(law.p)),
    ld.Binomial: lambda law: ld.Custom(stats.binom(law.trials, law.p)),
    ld.NegativeBinomial: lambda law: ld.Custom(stats.nbinom(law.shape, law.shape / (law.shape + law.mean))),
}

AS_DATA: Rules = {
    ld.Deterministic: lambda law: ld.Empirical([law.value] * COPIES),
    ld.Bernoulli: lambda law: ld.Empirical([1] * round(1000 * law.p) + [0] * round(1000 * (1 - law.p))),  # 3 digits
    ld.Empirical: lambda law: ld.Empirical(list(law.values)[::-1] * 3),
}


def _erlang_phases(law: ld.Gamma) -> ld.PhaseType | None:
    size = int(law.shape)
    return ld.PhaseType(np.eye(size)[0], law.rate * (np.eye(size, k=1) - np.eye(size))) if size == law.shape else None


AS_PHASES: Rules = {
    ld.Exponential: lambda law: ld.HyperExponential([0.3, 0.7], [law.rate] * 2),
    ld.Gamma: _erlang_phases,
    ld.HyperExponential: lambda law: ld.PhaseType(law.probs, -np.diag(law.rates)),
    ld.PhaseType: lambda law: ld.PhaseType(np.kron([0.25, 0.75], law.initial), np.kron(np.eye(2), law.generator)),
}


def _beside_itself(law: ld.Law) -> ld.Mixture:
    return ld.Mixture([0.3, 0.7], [law, law])


def _in_two_pieces(law: ld.Uniform) -> ld.Mixture:
    cut = law.low + (law.high - law.low) / 4
    return ld.Mixture([0.25, 0.75], [ld.Uniform(law.low, cut), ld.Uniform(cut, law.high)])


def _beside_its_twin(law: ld.Lomax | ld.Pareto) -> ld.Mixture:
    scale, location = (law.scale, 0) if isinstance(law, ld.Lomax) else (law.minimum, law.minimum)
    return ld.Mixture([0.3, 0.7], [law, ld.GeneralizedPareto(1 / law.shape, scale / law.shape, location)])


AS_MIXTURE: Rules = {
    **dict.fromkeys([ld.Exponential, ld.Gamma, ld.Normal, ld.Weibull, ld.Lognormal, ld.PhaseType], _beside_itself),
    **dict.fromkeys([ld.Poisson, ld.Geometric, ld.Binomial, ld.NegativeBinomial, ld.Empirical], _beside_itself),
    ld.Uniform: _in_two_pieces,
    ld.Lomax: _beside_its_twin,
    ld.Pareto: _beside_its_twin,
    ld.HyperExponential: lambda law: ld.Mixture(law.probs, [ld.Exponential(rate) for rate in law.rates]),
    ld.Bernoulli: lambda law: ld.Mixture([1 - law.p, law.p], [ld.Deterministic(0), ld.Deterministic(1)]),
    ld.Discrete: lambda law: ld.Mixture(law.probs, [ld.Deterministic(value) for value in law.values]),
    ld.Layer: lambda law: _beside_itself(ld.Layer(ld.Layer(law.of, limit=law.deductible + law.limit), law.deductible)),
}

_SWITCHING = np.array([[-0.3, 0.3], [2, -2]])
_MIXING = np.array([[0.1, 0.9], [0.6, 0.4]])

AS_MMPP: Rules = {ld.PoissonProcess: lambda p: ld.MMPP(p.rate * _SWITCHING, [p.rate] * 2, batch=p.batch)}
AS_MAP: Rules = {
    ld.PoissonProcess: lambda p: ld.MAP(p.rate * (_SWITCHING - np.eye(2)), p.rate * _MIXING, batch=p.batch),
    ld.MMPP: lambda p: ld.MAP(np.array(p.generator) - np.diag(p.rates), np.diag(p.rates), batch=p.batch),
}
AS_RENEWAL: Rules = {ld.PoissonProcess: lambda p: ld.RenewalProcess(ld.Exponential(p.rate), batch=p.batch)}
AS_SYMPY_CUMULANT: Rules = {ld.PoissonProcess: lambda p: _stated_cumulant(p, sp.exp)}
AS_FLOAT_CUMULANT: Rules = {ld.PoissonProcess: lambda p: _stated_cumulant(p, math.exp)}
AS_HAWKES: Rules = {ld.PoissonProcess: lambda p: ld.HawkesProcess(p.rate, 0, ld.Exponential(p.rate), batch=p.batch)}
AS_CLUSTER: Rules = {
    ld.HawkesProcess: lambda p: ld.ClusterProcess(p.rate, ld.Poisson(p.branching), p.delay, True, True, batch=p.batch)
}


def _steps_as_formula(process: ld.TimeVaryingProcess) -> ld.TimeVaryingProcess | None:
    if process.rate is not None:
        return None
    time = f"mod(t, {process.period})" if process.period else "t"
    begun = ["1", *(f"floor(min({time}/{start}, 1))" for start in process.times[1:]), "0"]
    steps = (f"{rate}*({now} - {later})" for rate, now, later in zip(process.rates, begun, begun[1:], strict=False))
    return ld.TimeVaryingProcess(" + ".join(steps), batch=process.batch)


def _with_constant_rate(event: ld.Event) -> ld.Event | None:
    """Only within a finite time, and with a premium that needs no long-run rate."""
    model, time = event.model, event.horizon if isinstance(event, Ruin) else event.time
    if not isinstance(model.arrivals, ld.PoissonProcess) or math.isinf(time) or getattr(model, "loading", None):
        return None
    constant = ld.TimeVaryingProcess("r", {"r": model.arrivals.rate}, batch=model.arrivals.batch)
    return _with(event, model=_with(model, arrivals=constant))


def _batches_as_clusters(event: ld.Event) -> ld.Event | None:
    """Not for a backlog or a delay, where a batch counts as its first customer."""
    process = event.model.arrivals
    if not isinstance(process, ld.PoissonProcess) or process.batch is None:
        return None
    at_once = ld.ClusterProcess(process.rate, process.batch, ld.Deterministic(0))
    return _with(event, model=_with(event.model, arrivals=at_once))


def _count_as_occupancy(event: Count) -> Occupancy:
    """Service is random, but always outlasts the time."""
    queue = ld.InfiniteServerQueue(event.model.arrivals, ld.Uniform(1.5 * event.time, 2 * event.time))
    return queue.occupancy(event.above, event.time)


def _unscaled(chain: ld.BirthDeath) -> ld.BirthDeath:
    birth, death = (re.sub(r"\bx\b", f"(x/{chain.scale})", text) for text in (chain.birth, chain.death))
    return ld.BirthDeath(f"{chain.scale}*({birth})", f"{chain.scale}*({death})", 1, dict(chain.parameters))


def _passage_as_reach(event: FirstPassage) -> Reach | None:
    if not isinstance(event.model, ld.BirthDeath):
        return None
    chain = _unscaled(event.model)
    birth = {"rate": chain.birth, "update": {"x": "x + 1"}}
    death = {"rate": chain.death, "when": "x > 0", "update": {"x": "x - 1"}}
    model = ld.MarkovModel({"x": event.start}, [birth, death], {**chain.parameters, "K": event.level})
    return model.reach("x >= K" if event.level > event.start else "x <= K", within=event.within)


def _renamed(event: Reach | InState) -> Reach | InState:
    """With names that mean something else to sympy, and with the variables and transitions in reverse order."""
    names = dict(zip(event.model.start, ("E", "S", "N", "I", "beta", "Q"), strict=False))

    def reworded(part: Any) -> Any:
        if isinstance(part, Mapping):
            return {names.get(key, key): reworded(value) for key, value in reversed(list(part.items()))}
        return re.sub(r"\w+", lambda word: names.get(word[0], word[0]), part) if isinstance(part, str) else part

    transitions = [reworded(move) for move in reversed(event.model.transitions)]
    model = _with(event.model, start=reworded(event.model.start), transitions=transitions)
    before = {"before": reworded(event.before)} if isinstance(event, Reach) else {}
    return _with(event, model=model, target=reworded(event.target), **before)


def _split(model: ld.MarkovModel) -> ld.MarkovModel:
    """Each transition in two parts, and a copy of the first that changes nothing."""
    idle = {**model.transitions[0], "update": {name: name for name in model.start}}
    parts = [_faster(move, share) for share in (0.3, 0.7) for move in model.transitions]
    return _with(model, transitions=[*parts, idle])


RESTATEMENTS: dict[str, Rules] = {
    "formula": AS_FORMULA,
    "scipy": AS_SCIPY,
    "data": AS_DATA,
    "phases": AS_PHASES,
    "mixture": AS_MIXTURE,
    "mmpp": AS_MMPP,
    "map": AS_MAP,
    "renewal": AS_RENEWAL,
    "cumulant": AS_SYMPY_CUMULANT,
    "float cumulant": AS_FLOAT_CUMULANT,
    "hawkes": AS_HAWKES,
    "cluster": AS_CLUSTER,
    "no delay": dict.fromkeys([Occupancy, Count, Ruin, Loss], _batches_as_clusters),
    "constant rate": dict.fromkeys([Occupancy, Count, Ruin], _with_constant_rate),
    "steps": {ld.TimeVaryingProcess: _steps_as_formula},
    "occupancy": {Count: _count_as_occupancy},
    "scale 1": {ld.BirthDeath: _unscaled},
    "markov model": {FirstPassage: _passage_as_reach},
    "renamed": dict.fromkeys([Reach, InState], _renamed),
    "split": {ld.MarkovModel: _split},
}


def restated(event: ld.Event, how: str | Rules) -> ld.Event:
    """The very same event if it has no part that can be restated so."""
    return _rewritten(event, RESTATEMENTS[how] if isinstance(how, str) else how)


def written(part: Any) -> str:
    """Python that rebuilds a problem, given the names in `ldtools` and `ldtools.models`, `inf` and `SemiMarkov`."""
    if isinstance(part, ld.Empirical):
        values, counts = np.unique(part.values, return_counts=True)
        return f"Empirical({' + '.join(f'[{value}]*{count}' for value, count in zip(values, counts, strict=True))})"
    if isinstance(part, SemiMarkov):
        moves = (
            f"Transition({m.source}, {m.target}, {m.probability}, {written(m.gap)}, {m.arrival})" for m in part.moves
        )
        return f"SemiMarkov([{', '.join(moves)}], {written(part.batch)})"
    if isinstance(part, tuple) and isinstance(part[0], ld.Law | Mapping):
        return f"[{', '.join(map(written, part))}]"
    if isinstance(part, Mapping):
        return f"{{{', '.join(f'{name!r}: {written(value)}' for name, value in part.items())}}}"
    if not dataclasses.is_dataclass(part):
        return repr(part)
    fields = ((field.name, getattr(part, field.name)) for field in dataclasses.fields(part))
    return (
        f"{type(part).__name__}({', '.join(f'{name}={written(value)}' for name, value in fields if value is not None)})"
    )
