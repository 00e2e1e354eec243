"""Recorded arrivals through a model, against plain loops in whole numbers and against closed forms."""

import json
import math

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

import estimators as est
import ldtools as ld
from estimators.cli import app
from estimators.schemes.recorded import trace
from tests.support import assert_covers

# Small whole numbers, with zeros, so that ties are everywhere.
GAPS, WORK, SIZES = (np.random.default_rng(seed).integers(0, top, 400) for seed, top in enumerate((5, 8, 4)))
UNITS = [1, 1 / 3, 7e-9]


@pytest.fixture
def short_chunks(monkeypatch):
    monkeypatch.setattr(trace, "_CHUNK", 37)


def recorded(gaps, batch=None):
    return ld.RenewalProcess(ld.Empirical(gaps), batch=batch)


def share(event):
    return float(est.replay(event).probability)


def plain_queue(sizes, work, servers, room):
    """Each event's quantity, for all who count."""
    free, departures, work = [0] * servers, [], iter(work)
    found = {"backlog": [], "loss": [], "wait": [], "response": []}
    for now, size in zip(np.cumsum(GAPS), sizes, strict=True):
        departures = [time for time in departures if time > now]
        found["backlog"] += [len(departures)] * bool(size)
        for place in range(size):
            service = next(work)
            found["loss"].append(len(departures) >= servers + room)
            if not found["loss"][-1]:
                start = max(now, free.pop(free.index(min(free))))
                free.append(start + service)
                departures.append(start + service)
                if place == 0 or servers > 1 or room < math.inf:
                    found["wait"].append(start - now)
                    found["response"].append(start + service - now)
    return {name: np.array(values) for name, values in found.items()}


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("servers, room", [(1, math.inf), (2, math.inf), (1, 3), (3, 0), (3, 4)])
@pytest.mark.parametrize("batches", [False, True])
def test_a_queue_follows_a_plain_loop(short_chunks, unit, servers, room, batches):
    if batches:
        truth = plain_queue(SIZES, [3] * SIZES.sum(), servers, room)
        queue = ld.Queue(recorded(GAPS * unit, ld.Empirical(SIZES)), ld.Deterministic(3 * unit), servers, room)
    else:
        truth = plain_queue([1] * GAPS.size, WORK, servers, room)
        queue = ld.Queue(recorded(GAPS * unit), ld.Empirical(WORK * unit), servers, room)
    assert share(queue.loss()) == pytest.approx(truth.pop("loss").mean())
    for name, values in truth.items():
        scale = 1 if name == "backlog" else unit
        for level in np.quantile(values, [0, 0.5, 0.9, 1], method="lower"):
            result = est.replay(getattr(queue, name)(level * scale))
            assert result.probability == pytest.approx((values > level).mean())
            assert result.largest == pytest.approx(values.max() * scale)


def test_ties_hold_beside_values_on_no_lattice():
    """After one odd gap, each service ends just as the third customer behind it comes."""
    gaps = np.append(math.pi, np.full(5000, 0.1))
    assert share(ld.Queue(recorded(gaps), ld.Deterministic(0.3), 3, 0).loss()) == 0


@pytest.mark.parametrize("unit", UNITS)
def test_an_occupancy_and_a_count_follow_plain_loops(short_chunks, unit):
    times = np.cumsum(GAPS)
    queue = ld.InfiniteServerQueue(recorded(2 * GAPS * unit), ld.Empirical(WORK * unit), speed=2)

    def present(time, first=0, stays=WORK):
        return ((times <= time) & (time < times + stays))[first:].sum()

    assert share(queue.occupancy(2)) == pytest.approx(np.mean([present(time) > 2 for time in range(times[-1])]))
    starts = np.flatnonzero(times + 6 <= times[-1])
    truth = np.mean([present(times[k] + 6, k + 1) > 2 for k in starts])
    assert share(queue.occupancy(2, 6 * unit)) == pytest.approx(truth)
    truth = np.mean([present(times[k] + 6, k + 1, math.inf) > 4 for k in starts])
    assert share(recorded(GAPS * unit).count(4, 6 * unit)) == pytest.approx(truth)


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("horizon", [10, math.inf])
def test_ruin_follows_a_plain_loop(short_chunks, unit, horizon):
    times = np.cumsum(GAPS)
    walk = np.cumsum(np.minimum(WORK, 6)) - 2 * times
    starts = np.flatnonzero(times + horizon <= times[-1]) if horizon < math.inf else range(times.size - 1)
    truth = np.mean([(walk[k:][times[k:] <= times[k] + horizon] - walk[k] > 8).any() for k in starts])
    model = ld.RiskModel(recorded(GAPS * unit), ld.Layer(ld.Empirical(WORK), limit=6), premium=2 / unit)
    assert share(model.ruin(8, horizon * unit)) == pytest.approx(truth)


def test_poisson_arrivals_give_the_closed_forms():
    arrivals, service = recorded(np.random.default_rng(1).exponential(size=300_000)), ld.Exponential
    states = np.cumprod([1, 2.5, 2.5 / 2, 2.5 / 3, 2.5 / 3, 2.5 / 3])
    for event, truth in [
        (ld.SingleServerQueue(arrivals, service(2)).backlog(3), 0.5**4),
        (ld.SingleServerQueue(arrivals, service(2)).wait(2), 0.5 * math.exp(-2)),
        (ld.Queue(arrivals, service(0.4), 3, 2).loss(), states[-1] / states.sum()),
        (ld.InfiniteServerQueue(arrivals, ld.Lognormal(0, 1)).occupancy(3), stats.poisson.sf(3, math.exp(0.5))),
    ]:
        result = est.replay(event, passes=2, rng=1)
        assert result.relative_error < 0.03
        assert_covers(result, truth)


@pytest.mark.parametrize("level", [5, 20, 40])
def test_the_interval_covers_a_longer_record(level):
    rng, truth = np.random.default_rng(2026), 0.8 ** (level + 1)
    queues = (ld.Queue(recorded(rng.exponential(size=3000)), ld.Exponential(1.25)) for _ in range(100))
    intervals = [est.replay(queue.backlog(level), passes=4, rng=rng).interval for queue in queues]
    assert np.mean([low <= truth <= high for low, high in intervals]) >= 0.9


def test_an_unseen_event_gets_a_bound():
    queue = ld.Queue(recorded(np.random.default_rng(1).exponential(size=100_000)), ld.Exponential(2))
    result = est.replay(queue.backlog(60), passes=1, rng=1)
    assert result.probability == 0 < result.interval[1] < 0.01
    assert result.to_dict()["relative_error"] is None
    assert f"the largest backlog was {result.largest:g}" in result.warnings[0]


def test_a_seed_fixes_the_draws():
    event = ld.Queue(recorded(GAPS), ld.Exponential(1)).wait(2)
    first, again, other = (est.replay(event, passes=3, rng=seed).probability for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    "event, error, words",
    [
        (ld.Queue(ld.PoissonProcess(1), ld.Exponential(2)).wait(1), ld.InputError, "recorded arrivals"),
        (ld.Sum(ld.Empirical(WORK), 3).tail(5), ld.NoMethodError, "events of a queue"),
        (recorded(GAPS).count(5, 1e6), ld.NoMethodError, "less than the time"),
        (
            ld.InfiniteServerQueue(recorded(GAPS), ld.Exponential(1), sources=2).occupancy(1),
            ld.NoMethodError,
            "sources",
        ),
    ],
)
def test_refusals(event, error, words):
    with pytest.raises(error, match=words):
        est.replay(event)


def replay_of_log(folder, rows):
    (folder / "log.csv").write_text("time,work\n" + "\n".join(rows))
    (folder / "log.toml").write_text("""
        [model]
        kind = "single-server"
        arrivals.process = "renewal"
        arrivals.gaps = { law = "empirical", file = "log.csv", column = "time", timestamps = true }
        service = { law = "empirical", file = "log.csv", column = "work" }
        [event]
        kind = "wait"
        above = 2
    """)
    return json.loads(CliRunner().invoke(app, ["replay", str(folder / "log.toml"), "--json"]).stdout)


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (3, 2, 1, 0), (1, 3, 0, 2)])
def test_the_command_replays_an_overloaded_log_in_order_of_time(tmp_path, order):
    rows = ["10,5", "11,1", "15,1", "16,4"]  # the waits are 0, 4, 1 and 1
    answer = replay_of_log(tmp_path, [rows[k] for k in order])
    assert any("sorted" in warning for warning in answer["warnings"]) == (order[0] > 0)
    assert (float(answer["probability"]), answer["customers"], answer["largest"]) == (0.25, 4, 4)
    assert "the load is 1.38" in answer["warnings"][0]


def test_values_are_not_paired_across_missing_cells(tmp_path):
    answer = replay_of_log(tmp_path, ["10,", "11,1", ",1", "16,4"])
    assert "may not line up" in answer["notes"][-1]
    assert sum("missing" in warning for warning in answer["warnings"]) == 2


def test_a_drifting_record_warns_of_its_interval():
    def warns(gaps):
        result = est.replay(ld.Queue(recorded(gaps), ld.Deterministic(0.5)).backlog(1))
        return any("drifts" in warning for warning in result.warnings)

    rng = np.random.default_rng(3)
    assert warns(rng.exponential(np.linspace(1.5, 0.7, 4000)))
    assert not warns(np.full(4000, 0.7))
    short_bursts = (rng.exponential(rng.choice([0.3, 2], 400).repeat(10)) for _ in range(100))
    assert sum(map(warns, short_bursts)) <= 4  # at a level of 0.5%, more has a chance of 2e-4
