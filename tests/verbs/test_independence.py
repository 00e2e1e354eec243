"""The warning that data is correlated or drifts."""

import numpy as np
import pytest

import estimators as est
import ldtools as ld
from ldtools.verbs.independence import order_warnings

INDEPENDENT = {
    "exponential": lambda rng, n: rng.exponential(size=n),
    "no mean": lambda rng, n: rng.pareto(0.5, n),
    "lattice": lambda rng, n: rng.poisson(2, n),
    "mostly 0": lambda rng, n: rng.random(n) < 0.05,
    "differences of large times": lambda rng, n: np.diff(1e6 + np.cumsum(0.1 * rng.integers(1, 3, n + 1))),
}


def mmpp(rng, n):
    """Rates 1 and 5, each for a mean time of 20."""
    switches = np.append(0, np.cumsum(rng.exponential(20, n)))
    expected = np.append(0, np.cumsum(np.diff(switches) * np.resize([1, 5], n)))
    return np.diff(np.interp(np.cumsum(rng.exponential(size=n + 1)), expected, switches))


def hawkes(rng, n):
    """Half of the arrivals are set off by others."""
    times = generation = np.cumsum(rng.exponential(2, n))
    while generation.size:
        parents = generation.repeat(rng.poisson(0.5, generation.size))
        generation = parents + rng.exponential(size=parents.size)
        times = np.append(times, generation)
    return np.diff(np.sort(times)[: n + 1])


def daily(rng, n):
    """200 arrivals a day, at a rate that swings by half its mean."""
    times = np.cumsum(rng.exponential(1 / 300, 2 * n))
    return np.diff(times[1.5 * rng.random(2 * n) < 1 + 0.5 * np.sin(2 * np.pi * times)][: n + 1])


def drift(rng, n):
    return rng.exponential(np.linspace(1, 2, n))


def lone_burst(rng, n):
    return rng.exponential(np.where(abs(np.arange(n) - n // 3) < 20, 0.05, 1))


def warnings_on(values, key="arrivals.gaps"):
    return list(order_warnings([(key, ld.Empirical(values))]))


def share_warned(draw, size, samples):
    rng = np.random.default_rng(2026)
    return np.mean([bool(warnings_on(draw(rng, size))) for _ in range(samples)])


@pytest.mark.parametrize("size", [10, 50, 1000])
def test_independent_gaps_seldom_warn(size):
    assert np.mean([share_warned(draw, size, 400) for draw in INDEPENDENT.values()]) < 0.02


@pytest.mark.parametrize("draw", [mmpp, hawkes, daily, drift, lone_burst])
def test_dependent_gaps_warn(draw):
    assert share_warned(draw, 1000, 100) >= 0.95


def test_rounding_is_not_dependence():
    assert not warnings_on(np.diff(np.arange(100_000) * 0.1))


def test_a_table_of_a_law_is_not_called_correlated():
    assert not warnings_on(np.arange(1, 16))
    assert not warnings_on([2, 3, 9] * 50, "service")
    for table in (np.arange(1, 200), np.repeat([2, 1, 3], [50, 30, 20])):
        assert "listed by size" in warnings_on(table)[0]
        assert not warnings_on(table, "service")


def test_other_data_warns_by_its_key():
    claims = ld.Layer(ld.Empirical(drift(np.random.default_rng(1), 2000)), limit=3)
    (warning,) = ld.rate(ld.RiskModel(ld.PoissonProcess(1), claims, loading=0.2).ruin(20)).warnings
    assert "claims.of depend on their order" in warning


GAPS = ld.Empirical(mmpp(np.random.default_rng(1), 500).round(2))
ANSWERS = {
    "rate": ld.rate,
    "approximate": ld.approximate,
    "exact": ld.exact,
    "mean": ld.mean,
    "excess": ld.excess,
    "size": lambda event: ld.size(event, 1e-6),
    "estimate": lambda event: est.generate(event).run(samples=1000, rng=1, workers=1),
    "validate": lambda event: est.validate(event, samples=1000, rng=1, workers=1),
    "sweep": lambda event: est.sweep(event, "event.above", [5, 10], ["exact"]),
}


@pytest.mark.parametrize("answer", ANSWERS.values(), ids=ANSWERS)
def test_every_answer_warns(answer):
    result = answer(ld.SingleServerQueue(ld.RenewalProcess(GAPS), ld.Exponential(8)).backlog(10))
    for text in (repr(result), str(result.to_dict())):
        assert all(words in text for words in ("correlated", "fit --arrivals", "replay"))


@pytest.mark.parametrize("gaps", [GAPS, ld.Layer(GAPS, limit=2), ld.Mixture([0.5, 0.5], [GAPS, ld.Exponential(3)])])
def test_every_model_warns(gaps):
    arrivals, work = ld.RenewalProcess(gaps), ld.Exponential(8)
    events = [
        ld.Queue(arrivals, work, 2, 10).loss(),
        ld.RiskModel(arrivals, work, loading=0.5).ruin(5),
        ld.InfiniteServerQueue(arrivals, work).occupancy(5, 10),
        arrivals.count(60, 10),
    ]
    for event in events:
        assert any("correlated" in warning for warning in ld.rate(event).warnings)


def test_a_coarse_clock_is_named():
    def warnings(gaps):
        queue = ld.SingleServerQueue(ld.RenewalProcess(ld.Empirical(gaps)), ld.Exponential(20))
        return " ".join(ld.rate(queue.wait(above=1)).warnings)

    rng = np.random.default_rng(1)
    assert "ticks only every 1 " in warnings(np.diff(np.cumsum(rng.exponential(0.2, 5000)).round()))
    drifting = warnings(rng.exponential(np.linspace(1, 3, 5000)).round(3))
    assert "correlated or drift" in drifting and "clock" not in drifting
