"""What is told of a Markov event without solving it."""

import itertools
import random

import pytest

import ldtools as ld
from ldtools.core.event import foregone, own_cautions
from ldtools.errors import UnstableError
from ldtools.models.markov.model import question_of
from ldtools.models.markov.reachability.flags import rule_out
from ldtools.models.markov.reachability.invariants import why_never
from ldtools.models.markov.reachability.ranges import ranges_of
from ldtools.models.markov.reachability.search import Search
from tests.models.markov.chains import from_matrix, model, move, queue, tandem, walk

CYCLE = model({"a": 1000, "b": 0, "c": 0}, move("a", a=-1, b=1), move("b", b=-1, c=1), move("c", c=-1, a=1))
ROOM = model({"a": 0, "b": 0}, move(1, "a + b < 1000", a=1), move(1, "a + b < 1000", b=1), move("a", a=-1))
PAIRS = model({"x": 0}, move(1, x=2), move("x*(x - 1)", x=-2))
BISHOP = model({"x": 0, "y": 0}, *(move(1, x=dx, y=dy) for dx, dy in itertools.product((1, -1), repeat=2)))
SERVER = model(
    {"q": 0, "up": 1, "busy": 0},
    move(1, q=1),
    move(3, "q > 0 and up == 1 and busy == 0", q=-1, busy=1),
    move(5, "busy == 1", busy=-1),
    move(0.1, up="0", busy="0"),
    move(1, up="1"),
)
FORK = from_matrix([[0, 1, 1], [0, 0, 0], [0, 0, 0]])


@pytest.mark.parametrize(
    "event, probability, reason",
    [
        (CYCLE.reach("b + c > 1000"), 0, "conserve"),
        (CYCLE.state("a + b + c == 1000", 3), 1, "always holds"),
        (ROOM.state("a > 1000 or b < 0"), 0, "bounds"),
        (PAIRS.reach("x == 7"), 0, "steps"),
        (PAIRS.state("mod(x, 2) == 1", 1), 0, "steps"),
        (BISHOP.reach("x == 3 and y == 0"), 0, "steps"),
        (queue(0, 1, start=10**6).reach("q > 1000000"), 0, "bounds"),
        (walk(1, 1, start=5).reach("x <= -3", before="x == 0"), 0, "bounds"),
        (SERVER.state("busy == 1 and up == 0"), 0, "together"),
        (SERVER.state("busy <= up", 2), 1, "always holds"),
        (FORK.reach("s >= 1"), 1, "leads to the target"),
        (FORK.state("s == 0"), 0, "leaves the target for good"),
        (FORK.state("s > 0"), 1, "stays in the target"),
        (FORK.state("s == 3", 1), 0, "none of the 3 states"),
    ],
)
def test_proofs(event, probability, reason):
    known = foregone(event)
    assert known.probability == probability and reason in known.reason


@pytest.mark.parametrize(
    "event",
    [
        CYCLE.reach("c >= 1000", within=(0, 1)),
        ROOM.state("a >= 1000"),
        PAIRS.reach("x == 1000000"),
        BISHOP.reach("x == 30001 and y == 1"),
        FORK.reach("s == 1"),
        FORK.reach("s >= 1", within=(0, 9)),
        queue(1, 1 + 1e-9).state("q >= 1000000"),
        tandem(1, 3, 1.01, 2).state("q0 > 5"),
        model({"q": 0}, move(1, "0.1*q <= 0.3*10000", q=1)).reach("q == 30001", within=(0, 1)),
    ],
)
def test_what_is_possible_is_left_open(event):
    assert foregone(event) is None


@pytest.mark.parametrize("chain", [queue(2, 1), queue(0.1 + 0.2, 0.3), queue(2e-30, 1e-30), tandem(1, 2, 0.9, 3)])
def test_no_steady_state(chain):
    name = next(iter(chain.start))
    with pytest.raises(UnstableError, match="no steady state"):
        foregone(chain.state(f"{name} >= 5"))
    assert foregone(chain.state(f"{name} >= 5", 10)) is None


def test_a_forgotten_guard_is_named():
    slip = ld.MarkovModel({"q": 30}, [move(1, q=1), move(2, q=-1) | {"name": "service"}])
    (warning,) = ld.exact(slip.reach("q >= 40", within=(0, 1))).warnings
    assert "q can go below 0, by the transition 'service' in the state q = 0" in warning
    for meant in (slip.reach("q >= 40", before="q < 0"), slip.state("q <= -4", 1), queue(1, 2).state("q > 9")):
        assert not own_cautions(meant)


def test_an_invalid_state_is_an_error_only_if_it_can_be_reached():
    chain = model({"q": 0}, move("1/(5 - q)", q=1))
    with pytest.raises(ld.InputError, match="undefined.*q = 5"):
        foregone(chain.state("q == 2", 1))
    assert foregone(chain.reach("q == 5", within=(0, 1))) is None


def test_no_proof_denies_a_state_that_a_search_finds():
    draw, proofs = random.Random(1), 0
    sides = ["x", "y", "x + y", "x - 2*y", "0.3*x", "x*y", "mod(x, 2)", "abs(y)", "min(x, y)", "floor(y/2)"]

    def comparison():
        return f"{draw.choice(sides)} {draw.choice(['<', '<=', '>', '>=', '==', '!='])} {draw.choice([-1, 0, 0.9, 3])}"

    for _ in range(40):
        changes = ({name: draw.choice([1, -1, 2, 0, "0", "min(x + 1, 3)", "1 - y"]) for name in "xy"} for _ in range(3))
        moves = [move(draw.choice(["1", "x*(x - 1)", "max(y, 0)"]), comparison(), **each) for each in changes]
        question = question_of(model({"x": 2, "y": 1}, *moves).state(f"{comparison()} and {comparison()}", 1))
        ranges = ranges_of(question)
        if why_never(ranges, question.target) or rule_out(ranges, question.target):
            search = Search(question, watched=[])
            search.run()
            assert not search.has_met_target
            proofs += 1
    assert proofs >= 10
