"""Reading and compiling a Markov model."""

import math
import pickle

import numpy as np
import pytest
import sympy as sp

import ldtools as ld
from ldtools.core.description import with_entry
from ldtools.core.event import foregone
from ldtools.models.markov import conditions
from ldtools.models.markov.evaluation import fault_at, gaps_at, moves_at
from ldtools.models.markov.machine_code import moves_function
from ldtools.models.markov.model import question_of


def one_move(rate="1", when=None, new="q + 1", start=0, **parameters):
    return ld.MarkovModel({"q": start, "S": 2}, [{"rate": rate, "when": when, "update": {"q": new}}], parameters)


def moves(model, q):
    return moves_at(question_of(model.state("q > 1000", 1)), [q, 2])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("30/(1 + q**10)", 30 / (1 + 7**10)),
        ("min(q, 3)*lambda + max(q, S, 9)", 3 * 0.25 + 9),
        ("sqrt(q) + exp(-S) + log(q) + gamma(q)", math.sqrt(7) + math.exp(-2) + math.log(7) + 720),
        ("erf(q/7) + tanh(S) + abs(S - q) + lambda^q", math.erf(1) + math.tanh(2) + 5 + 0.25**7),
        ("mod(q, 3) + floor(q/2) + ceil(q/2) + mod(-q, 3)", 1 + 3 + 4 + 2),
        ("1e-300*q", 7e-300),
    ],
)
def test_a_rate_is_its_formula(text, expected):
    assert moves(one_move(text, start=7, **{"lambda": 0.25}), 7).rates[0] == pytest.approx(expected, rel=1e-14, abs=0)


def test_rounding_decides_no_tie():
    assert moves(one_move("a - b*q", a=0.3, b=0.1), 3).rates[0] == 0
    assert moves(one_move(when="q < a*b", a=0.1, b=30), 3).rates[0] == 0
    assert moves(one_move(new="floor(a*b)", a=0.29, b=100), 3).changes[0] == 26


@pytest.mark.parametrize(
    "text", ["1 < q <= 4", "not (q == 3 or q > 4)", "q != S and not q >= 5", "q/2 > 1 or q < 0", "q > 0 and 6/q < 2"]
)
def test_a_condition_means_what_it_does_in_python(text):
    question = question_of(one_move().state(text, 1))
    for q in range(-2, 8):
        assert (gaps_at(question, (question.target,), [q, 2])[0] == 0) == eval(text, {"q": q, "S": 2})


def test_the_branches_of_a_target_cover_it():
    question = question_of(one_move().state("(abs(q) > 3 or q == 1) and max(q, S) >= 3", 1))
    branches = conditions.branches(question.target, 10)
    assert len(branches) == 6
    for state in np.ndindex(12, 6):
        q, s = state[0] - 6, state[1]
        assert (gaps_at(question, branches, [q, s]).min() == 0) == ((abs(q) > 3 or q == 1) and max(q, s) >= 3)


def test_sympy_and_text_give_one_model():
    q, mu = sp.symbols("q mu")
    given = ld.MarkovModel({q: 0, "S": 2}, [{"rate": mu * q, "when": q > 0, "update": {q: q - 1}}], {mu: 2})
    written = one_move("mu*q", "q > 0", "q - 1", mu=2)
    assert question_of(given.reach(sp.Eq(q, 5))).chain == question_of(written.reach("q == 5")).chain


def test_new_values_compile_nothing():
    event = one_move("a", a=1).reach("q >= 5")
    other = pickle.loads(pickle.dumps(with_entry(event, "model.parameters.a", -0.0)))
    assert moves_function(question_of(other).chain) is moves_function(question_of(event).chain)


@pytest.mark.parametrize(
    ("model", "said"),
    [
        (
            {"rate": "2 - q"},
            r"transitions\[0\].*q = q \+ 1 has a rate that is negative \(-1\) in the state q = 3, S = 2",
        ),
        ({"rate": "1/(3 - q)"}, "rate that is undefined"),
        ({"when": "sqrt(2 - q) > 0"}, "guard that is undefined"),
        ({"new": "q/2 + 1"}, "sets q to 2.5, which is not a whole number"),
        ({"new": "q**40 + 1"}, r"past the limit of 2\^53"),
    ],
)
def test_a_fault_names_the_transition_and_the_state(model, said):
    question = question_of(one_move(**model).reach("q >= 5"))
    with pytest.raises(ld.InputError, match=said):
        raise fault_at(question, np.array([3.0, 2.0]))


@pytest.mark.parametrize(
    ("model", "said"),
    [
        ({"rate": "2*p"}, r"transitions\[0\].rate: unknown name 'p'"),
        ({"when": "q = 1"}, "write =="),
        ({"when": "q > 1 && S > 1"}, "write 'and'"),
        ({"when": "q"}, "compares nothing"),
        ({"when": False}, r"Eq\(a, b\)"),
        ({"rate": "__import__('os')"}, "not arithmetic"),
        ({"start": 0.5}, "start.q: must be a whole number"),
        ({"q": 1}, "also a variable"),
    ],
)
def test_bad_input_is_named(model, said):
    with pytest.raises(ld.InputError, match=said):
        one_move(**model)


def test_a_start_may_settle_the_event():
    model = one_move()
    assert foregone(model.reach("q == 0", before="q == 0")).probability == 1
    assert foregone(model.reach("q == 3", before="q == 0")).probability == 0
    assert foregone(model.reach("q == 0", within=(1, 2))).probability == 0
    assert foregone(model.state("q == 0", 0)).probability == 1
    assert foregone(model.state("q == 0", 1)) is None
