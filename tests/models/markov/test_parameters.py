"""Sizing and sweeping a Markov model's parameters, against the gambler's ruin."""

import pytest

import estimators as est
import ldtools as ld
from ldtools.core.event import is_count
from tests.models.markov.test_asymptotics import model

WALK = model({"q": 1}, ("1", {"q": 1}), ("mu", {"q": -1}), K=10, mu=2).reach("q == K", before="q == 0")


def ruin(level=10, ratio=2, start=1):
    return (ratio**start - 1) / (ratio**level - 1)


@pytest.mark.parametrize(
    "over, target, value",
    [
        (None, 1.01 * ruin(level=30), 30),
        ("K", 0.99 * ruin(level=5), 6),
        ("q", 1.01 * ruin(start=4), 4),
        ("model.parameters.mu", ruin(ratio=3.5), pytest.approx(3.5)),
        ("transitions[0].rate", ruin(ratio=8), pytest.approx(0.25)),
    ],
)
def test_size(over, target, value):
    found = ld.size(WALK, target, over=over)
    assert found.value == value
    assert isinstance(found.value, int) == isinstance(value, int)


@pytest.mark.parametrize("target, advice", [("q >= 10", "q >= K"), ("q >= K + mu", "K, mu")])
def test_without_one_parameter_in_the_target_a_key_must_be_named(target, advice):
    event = WALK.model.reach(target, before="q == 0")
    with pytest.raises(ld.InputError, match=advice):
        ld.size(event, 1e-6)
    assert ld.size(event, 1e-6, over="transitions[0].rate").bound == "at most"


def test_sweep():
    points = est.sweep(WALK, "K", [3, 7], "exact").points
    assert [float(point.exact.probability) for point in points] == pytest.approx([ruin(3), ruin(7)])


def test_which_parameters_are_counts():
    moves = ("lam + q", {"q": "batch"}, "q < room"), ("min(q, c)/(half + q)", {"q": -1}), ("(N - q)*q", {"q": -1})
    counts = {"batch": 2, "room": 9, "c": 3, "N": 20}
    event = model({"q": 0}, *moves, **counts, lam=1, half=4, share=1).state("q >= share*N")
    assert {name for name in event.model.parameters if is_count(event, f"model.parameters.{name}")} == set(counts)


def test_a_mistyped_parameter_is_not_silently_added(tmp_path):
    (path := tmp_path / "walk.toml").write_text(
        '[model]\nkind = "markov"\nstart = { q = 0 }\nparameters = { K = 3 }\n'
        'transitions = [{ rate = "1", update = { q = "q + 1" } }]\n[event]\nkind = "state"\ntarget = "q >= K"\ntime = 1'
    )
    with pytest.raises(ld.InputError, match="'k'"):
        ld.load(path, {"model.parameters.k": 5})
    assert ld.load(path, {"model.parameters.L": 5, "event.target": "q >= L"}).model.parameters["L"] == 5


def test_an_override_by_a_bare_name_is_told_the_whole_key(tmp_path):
    (path := tmp_path / "count.toml").write_text(
        'model = { kind = "markov", start = { n = 0 }, parameters = { K = 5 }, '
        'transitions = [{ rate = 1, update = { n = "n + 1" } }] }\n'
        'event = { kind = "state", target = "n >= K", time = 1 }'
    )
    with pytest.raises(ld.InputError, match=r"write model\.parameters\.K"):
        ld.load(path, {"K": 10})
