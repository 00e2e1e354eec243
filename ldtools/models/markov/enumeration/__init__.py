"""Exact values of Markov models, from a list of their states.

`states` lists those within some limits, `answers` poses the event on them, and `truncation` widens the limits until
the rest cannot matter. The solvers are `elimination` and `iteration`, and for finite times `uniformization` and
`squaring`. They compute in the numbers of `wide`, which do not underflow.
"""

from ldtools.models.markov.model import InState, Reach, question_of
from ldtools.numerics.contour import Value


def solve(event: Reach | InState, digits: int) -> Value:
    from ldtools.models.markov.enumeration import truncation  # it imports numba

    return truncation.solve(question_of(event), digits)
