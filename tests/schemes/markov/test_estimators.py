"""The estimators of Markov models, against closed forms and dense matrix algebra."""

import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from scipy import linalg, stats

import estimators as est
import ldtools as ld
from benchmarks.networks import PROBLEMS, move
from estimators.schemes.markov import course, particles
from tests.support import assert_estimates

QUEUE = ld.MarkovModel({"q": 1}, [move(1, q=1), move(2, "q > 0", q=-1)])
OVERFLOW = QUEUE.reach("q >= 20", before="q == 0")
CALLS = ld.MarkovModel({"n": 0}, [move(5, n=1), move("n", n=-1)])


def gamblers_ruin(level):
    return 1 / (2**level - 1)


def disks(failure, surge):
    """Eight, of which one is mended at a time. A surge takes them all."""
    together = {"rate": surge, "when": "down < 8", "update": {"down": 8}}
    return ld.MarkovModel({"down": 0}, [move(f"{failure}*(8 - down)", down=1), move(1, "down > 0", down=-1), together])


def passage_by(time, level):
    """Of `CALLS`, as the integral of the flow into the level."""
    states = np.arange(level + 1.0)
    generator = np.diag(np.full(level, 5.0), 1) + np.diag(states[1:], -1) - np.diag(5 + states)
    generator[level] = 0
    return linalg.expm(generator * time)[0, level]


@pytest.mark.parametrize(
    ("event", "truth"),
    [
        (OVERFLOW, gamblers_ruin(20)),
        (QUEUE.reach("q >= 20 or q >= 25", before="q == 0"), gamblers_ruin(20)),  # one branch hides the other
        (ld.MarkovModel({"x": 0}, [move(1, x=1), move(2, x=-1)]).reach("x >= 30"), 2.0**-30),  # the rest drift off
        (QUEUE.state("q >= 40"), 2.0**-40),
        (CALLS.state("n == 25", 1), stats.poisson.pmf(25, 5 * (1 - math.exp(-1)))),
        (CALLS.reach("n >= 18", within=(2, 3)), passage_by(3, 18) - passage_by(2, 18)),
        PROBLEMS["toggle-switch"],
    ],
    ids=["before", "hidden", "ever", "steady", "at", "window", "switch"],
)
def test_each_kind_of_event(event, truth):
    assert_estimates(event, truth, rtol=0.04, max_scv=10)


def test_each_branch_of_an_or_is_found():
    model = ld.MarkovModel({"n": 0}, [move(20, n=1), move("n", n=-1)])
    law = stats.poisson(20 * (1 - math.exp(-2)))
    assert 0.2 < law.cdf(1) / law.sf(40) < 5
    assert_estimates(model.state("n <= 1 or n > 40", 2), law.cdf(1) + law.sf(40), rtol=0.03)


def test_a_path_that_must_first_move_away():
    """It fetches a key from the level 15, and then falls back to 1 for certain."""
    moves = [move(1, x=1), move(2, "x > 0", x=-1), move(1e9, "x >= 15 and key == 0", key=1)]
    event = ld.MarkovModel({"x": 1, "key": 0}, moves).reach("key == 1 and x <= 1", before="x == 0")
    assert_estimates(event, gamblers_ruin(15), rtol=0.03)


def test_a_minor_route_beside_a_very_rare_jump():
    """Surges keep five or more down for four repairs. Single failures add a sixtieth to that."""
    singly = 8 * 7 * 6 * 5 * 4 * 1e-25
    result = assert_estimates(disks(1e-5, 1e-20).state("down >= 5"), 4e-20 + singly, rtol=0.002, slack=2e-4)
    assert result.relative_error < 0.002


def test_a_steady_state_without_a_common_state():
    """Four stations in a row, each with endless servers, hold independent Poisson numbers."""
    moves = [move(12, a=1), move("a", a=-1, b=1), move("b", b=-1, c=1), move("c", c=-1, d=1), move("d", d=-1)]
    event = ld.MarkovModel(dict.fromkeys("abcd", 0), moves).state("c + d >= 42")
    assert est.generate(event).settings["run_in_steps"] > 0
    assert_estimates(event, stats.poisson.sf(41, 24), rtol=0.08)


@pytest.mark.parametrize(
    ("event", "truth", "method"),
    [
        (OVERFLOW, gamblers_ruin(20), "splitting"),
        (QUEUE.reach("q >= 5", before="q == 0"), gamblers_ruin(5), "crude"),
        (QUEUE.state("q >= 5"), 2.0**-5, "crude"),
        (QUEUE.state("q >= 1"), 0.5, "auto"),
    ],
)
def test_the_plain_methods(event, truth, method):
    assert_estimates(event, truth, method, rtol=0.04)


def test_the_seed_fixes_the_digits_on_threads_and_processes():
    def digits(**where):
        result = est.generate(OVERFLOW).run(samples=3000, rng=3, **where)
        return result.probability, result.scv

    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert digits(workers=1) == digits(workers=3) == digits(workers=1, executor=pool)


def test_guides_that_disagree_are_not_trusted(monkeypatch):
    """One team is made blind to a branch that holds half of the probability."""
    team, made = course.Course.team, []

    def blinded(*arguments):
        made.append(team(*arguments))
        return made[-1] if len(made) == 1 else (made[-1][0]._replace(share=1.0),)

    monkeypatch.setattr(course.Course, "team", blinded)
    pair = ld.MarkovModel({"a": 0, "b": 0}, [move(1, a=1), move(1, b=1)])
    result = est.generate(pair.reach("a >= 8 or b >= 8", within=(0, 0.5))).run(rtol=0.02, rng=1)
    assert result.status == "unreliable"
    assert "disagree" in result.warnings[0]


def test_learning_counts_toward_the_time_limit(clock):
    clock.a_reading = 1.0
    result = est.generate(OVERFLOW).run(max_seconds=0.5, rng=1)
    assert (result.status, result.probability) == ("budget-spent", None)
    assert "still being learned" in result.warnings[0]


def test_a_fault_far_from_the_start_is_named():
    model = ld.MarkovModel({"a": 1, "b": 1, "c": 1}, [move(1, a=1), move(1, b=1), move(1, c=1), move("40 - a", b=2)])
    with pytest.raises(ld.InputError, match=r"transitions\[3\].*negative.*a = 41"):
        est.generate(model.reach("a >= 60", within=(0, 1))).run(rng=1)


def test_an_explosion_is_refused(monkeypatch):
    monkeypatch.setattr(particles, "LONGEST_PATH", 5000)
    model = ld.MarkovModel({"x": 1, "y": 0}, [move("x*x", x=1), move(1e-9, y=1)])
    with pytest.raises(ld.NoMethodError, match="may explode"):
        est.generate(model.reach("y >= 2", within=(0, 5)))


def test_a_steady_state_with_two_regimes_is_refused():
    """The first move decides for good how fast the server is."""
    choice = [move(1, "kind == 0", kind=1), move(1, "kind == 0", kind=2)]
    queue = ld.MarkovModel({"q": 0, "kind": 0}, [*choice, move(1, q=1), move("2 + kind", "q > 0", q=-1)])
    with pytest.raises(ld.NoMethodError, match="several regimes"):
        est.generate(queue.state("q >= 30"))


@pytest.mark.parametrize(
    ("start", "moves", "said"),
    [
        # Retries raise the load from a half to two once the queue is long, and then it stays long.
        ({"q": 0}, [move("1 + 0.3*min(max(q - 30, 0), 10)", "q < 200", q=1), move(2, "q > 0", q=-1)], "second regime"),
        # It sleeps for about half of all time.
        (
            {"q": 0, "asleep": 0},
            [
                move("1 - asleep", q=1),
                move(2, "q > 0", q=-1),
                move(1e-9, "asleep == 0", asleep=1),
                move("1e-9*asleep", asleep=-1),
            ],
            "seldom entered",
        ),
    ],
)
def test_a_regime_that_plain_paths_do_not_see_is_not_trusted(start, moves, said):
    result = est.generate(ld.MarkovModel(start, moves).state("q == 1")).run(samples=2000, rng=1)
    assert result.status == "unreliable"
    assert said in result.warnings[0]
