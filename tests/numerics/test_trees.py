import json

import pytest
import sympy as sp

from ldtools.numerics.special import Log1p
from ldtools.numerics.trees import from_tree, to_tree

X = sp.Symbol("x", positive=True)


@pytest.mark.parametrize(
    "value",
    [
        None,
        [sp.LambertW(-X / sp.E, -1), sp.pi * sp.I / 3],
        (Log1p(X) - sp.Float("0.1", 30) * sp.sqrt(X), sp.Integer(7) ** 9000, -sp.oo, sp.Float(-2.5)),
        sp.Piecewise((sp.Max(X, 2), X < 5), (sp.besselk(1, X), True)),
    ],
    ids=["none", "list", "numbers", "piecewise"],
)
def test_an_expression_comes_back(value):
    assert from_tree(json.loads(json.dumps(to_tree(value)))) == value


@pytest.mark.parametrize(
    "tree",
    ["1 + 1", ["exp", "1 + 1"], ["symbol", "print(1)", {}], ["eval", ["symbol", "x", {}]], ["sympify", None], [], {}],
)
def test_text_is_never_evaluated(tree):
    with pytest.raises(ValueError):
        from_tree(tree)
