import math

import mpmath
import numpy as np
import pytest
from scipy import linalg

import ldtools as ld


def ridder(n, within=(5, 5.5)):
    return ld.InfiniteServerQueue(ld.PoissonProcess(n / 2), ld.Exponential(1)).first_passage(n, within)


def generator(birth, death, states):
    """Over the states that are not yet the level; what a row lacks leaves them."""
    up, down = np.array([[birth(k), death(k) * (k > 0)] for k in states], float).T
    return np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down)


def by_matrix_exponential(matrix, first, exits, within):
    waiting = [linalg.expm(matrix * time)[first] if time < math.inf else 0 for time in within]
    return (waiting[0] - waiting[1]) @ np.linalg.solve(-matrix, exits)


ERLANG_A = ld.BirthDeath("0.8", "min(x, 1) + 0.5*max(x - 1, 0)", 100)
EPIDEMIC = generator(lambda k: 2 * k * (1 - k / 30), lambda k: k, range(1, 25))
QUEUE = generator(lambda k: 6, lambda k: k, range(4, 80))
FAST = generator(lambda k: 6, lambda k: k, range(4))
# Values given as strings were computed independently, by uniformization or transform inversion.
CASES = {
    "window-10": (ridder(10), "0.031964115269"),
    "window-500": (ridder(500), "6.9350982589e-43"),
    "by-horizon": (ridder(500, (0, 5.5)), "1.0827775386e-42"),
    "machine-repair": (ld.BirthDeath("0.3*(1 - x)", "x", 200).first_passage(120, (0, 4)), "1.8768369202e-27"),
    "erlang-a": (ERLANG_A.first_passage(160, (0, 10), start=80), "5.2961116353e-10"),
    "pure-birth": (
        ld.BirthDeath("3", "0").first_passage(200, (0.5, 1)),
        mpmath.gammainc(200, 1.5, 3, regularized=True),
    ),
    "pure-death": (ld.BirthDeath("0", "x").first_passage(0, (0, 0.1), start=30), (-math.expm1(-0.1)) ** 30),
    "can-die-out": (
        ld.BirthDeath("2*x*(1 - x)", "x", 30).first_passage(25, (1, math.inf), start=2),
        by_matrix_exponential(EPIDEMIC, 1, np.eye(24)[-1] * 2 * 24 * (1 - 24 / 30), (1, math.inf)),
    ),
    "downwards": (
        ld.BirthDeath("6", "x").first_passage(3, (0.2, 0.6), start=15),
        by_matrix_exponential(QUEUE, 11, np.eye(76)[0] * 4, (0.2, 0.6)),
    ),
    "late": (
        ld.BirthDeath("6", "x").first_passage(4, (40, 41)),
        by_matrix_exponential(FAST, 0, np.eye(4)[3] * 6, (40, 41)),
    ),
    "not-rare": (
        ld.BirthDeath("6", "x").first_passage(4, (0.3, 2)),
        by_matrix_exponential(FAST, 0, np.eye(4)[3] * 6, (0.3, 2)),
    ),
}
every_case = pytest.mark.parametrize("event, truth", CASES.values(), ids=CASES)
