"""A program or a problem file that worked with a release keeps working. Each folder here pins one release."""

import json
import math
from pathlib import Path

import pytest
from scipy import stats

import ldtools as ld
from tests.release import surface
from tests.support import off_by

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def pinned(release, name):
    return json.loads((release / name).read_text(encoding="utf-8"))


def takes_every_call_of(old, new):
    """Whether a function with the parameters `new` reads each call of one with `old` in the same way."""
    old_order, new_order = ([name for name, kind, _ in side if kind in POSITIONAL] for side in (old, new))
    if new_order[: len(old_order)] != old_order:
        return False
    defaults = {name: default for name, _, default in new}
    if any(name not in defaults or default not in (None, defaults[name]) for name, _, default in old):
        return False
    known = {name for name, _, _ in old}
    return all(name in known or default is not None or kind.startswith("VAR") for name, kind, default in new)


@pytest.mark.parametrize(
    "new, compatible",
    [
        (lambda a, b=1, c=2: None, True),
        (lambda a=0, b=1: None, True),
        (lambda a, b=2: None, False),
        (lambda a, c=2, b=1: None, False),
        (lambda a, *, b=1: None, False),
        (lambda a, b=1, *, c: None, False),
        (lambda a: None, False),
    ],
)
def test_what_counts_as_a_break(new, compatible):
    assert takes_every_call_of(surface.parameters_of(lambda a, b=1: None), surface.parameters_of(new)) == compatible


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_names_and_signatures(release):
    today = surface.python_names()
    released = {name: entry for name, entry in pinned(release, "interface.json").items() if " " not in name}
    assert not released.keys() - today.keys()
    called = (name for name, parameters in released.items() if parameters is not None)
    assert not [name for name in called if not takes_every_call_of(released[name], today[name])]


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_flags(release):
    today = surface.flags()
    released = {name: entry for name, entry in pinned(release, "interface.json").items() if " " in name}
    assert {name: today.get(name) for name in released} == released
    verbs = {name.split()[0] for name in released}
    added = [name for name in today if name not in released and name.split()[0] in verbs]
    assert not [name for name in added if today[name][1]], "a new flag must not be required"


@pytest.mark.parametrize(
    "release, command",
    [(release, command) for release in RELEASES for command in pinned(release, "answers.json")],
    ids=lambda value: getattr(value, "name", value),
)
def test_json_keys(release, command):
    released = pinned(release, "answers.json")[command]
    today = dict(surface.key_types(surface.answer(release, command)))
    # A list of notes or warnings may be empty today.
    assert not {path for path in released if not path.endswith(("notes[]", "warnings[]"))} - today.keys()
    assert not [path for path, kind in today.items() if kind and released.get(path) not in (None, kind)]


@pytest.mark.parametrize(
    "name, truth, rtol",
    [
        ("buffer", 0.6**41, 1e-9),
        ("sum", stats.gamma(20).sf(60), 1e-9),
        ("first-passage", 6.94e-43, 1e-3),  # Ridder's Table 1
    ],
)
def test_released_files_keep_their_probability(name, truth, rtol):
    assert off_by(ld.exact(ld.load(RELEASES[0] / f"{name}.toml")).probability, truth) <= rtol


def test_released_files_keep_their_meaning():
    gaps = ld.HyperExponential([0.8, 0.2], [1, 2])
    calls = ld.InfiniteServerQueue(ld.RenewalProcess(gaps), ld.Exponential(0.01))
    assert ld.load(RELEASES[0] / "h2m-infinity.toml") == calls.occupancy(above=200, time=500)
    assert ld.load(RELEASES[0] / "h2m-infinity.toml", {"event.time": math.inf}) == calls.occupancy(200)
    assert ld.load(RELEASES[0] / "ruin.toml") == ld.RiskModel(ld.PoissonProcess(1), ld.Weibull(0.5, 1), 4).ruin(800)
