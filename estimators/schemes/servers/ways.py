"""The ways in which a queue can come to the event, each with its twist and its cost.

A customer arrives at time 0. In one way, all c servers are busy from time −T until time E, which is 0 for a loss or a
backlog and the wait for the others. With A arrivals and D₁ departures between −T and 0, D₂ departures after 0, and m
customers found, the event is

    N(−T) ≥ c,    A − D₁ ≥ m − c,    D₂ ≤ m − c.

Chernoff's bound with the multipliers α, β₁ and β₂ costs the way

    J = αc + (β₁ − β₂)(m − c) − Tψ(β₁) − ∫ ψ(r(a)) da,    r(a) = α + log E exp φ(S − T − a),

where the integral is over the arrivals before −T. φ(d) is the log value of a service that ends at time d: 0 after E,
−α before −T, and in between −β + h(E − d). Here h(y) is the log value of a server that has y to go, which solves the
renewal equation

    h(y) = log E exp φ(E − y + S).

It is taken to be straight between a few knots. With T = E = 0 this is the twist of the infinite-server queue (Blanchet
and Lam, "Rare-event simulation for many-server queues"). For a long T and a light tail, the slope of h is the root of
Sadowsky, "Large deviations theory and efficient simulation of excessive backlogs in a GI/GI/m queue". With a heavy
tail, φ favours services that outlast E, or that reach a cap.
"""

from typing import NamedTuple

import numpy as np

from estimators.schemes.sizes import share_above
from ldtools.numerics.arrays import TINY, Array, log


class Way(NamedTuple):
    """The main figures of one way."""

    lead: float
    end: float
    reward: float  # of one more customer, at −T or since
    twist: float  # the slope of h at −T,
    twist_after: float  # and its mean slope after 0


class Ways(NamedTuple):
    """The first axis of each field runs over the ways."""

    lead: Array  # T
    end: Array  # E
    cap: Array  # a service earns nothing for holding a server longer than this after −T
    knots: Array  # times to go, from 0 to T + E
    values: Array  # of h at them
    alpha: Array
    beta_before: Array
    beta_after: Array
    cost: Array  # J

    def at(self, chosen: Array) -> "Ways":
        return Ways(*(field[chosen] for field in self))

    def replaced(self, chosen: Array, others: "Ways") -> "Ways":
        copy = Ways(*(field.copy() for field in self))
        for field, values in zip(copy, others, strict=True):
            field[chosen] = values
        return copy

    def joined(self, other: "Ways") -> "Ways":
        return Ways(*(np.concatenate([ours, theirs]) for ours, theirs in zip(self, other, strict=True)))

    @property
    def likeliest(self) -> Way:
        way = self.cost.argmin()
        lead, end = float(self.lead[way]), float(self.end[way])
        at_zero = float(np.interp(end, self.knots[way], self.values[way]))
        return Way(
            lead,
            end,
            reward=float(max(self.beta_before[way] * (lead > 0), self.alpha[way] + self.values[way, -1])),
            twist=(at_zero - float(self.values[way, -1])) / lead if lead else 0.0,
            twist_after=-at_zero / end if end else 0.0,
        )


def untwisted(lead: Array, end: Array, cap: Array, bends: Array) -> Ways:
    """`bends` are times to go at which h may bend."""
    window = lead + end
    knots = np.sort(np.column_stack([0 * end, np.minimum(bends, window[:, None]), end, window]), axis=1)
    return Ways(lead, end, cap, knots, np.zeros(knots.shape), *np.zeros((4, lead.size)))


class Endings(NamedTuple):
    """When services end. The axes are the way, the start of the service, and the cell of its length."""

    outlasting: Array  # the share that ends after E
    within: Array  # between −T and E
    is_before: Array  # whether those end by time 0
    knot: Array  # the last one before their time to go, counted through all the ways
    beyond: Array  # the share of the distance from it to the next


def endings(ways: Ways, first_start: Array, last_start: Array, shortest: Array, longest: Array) -> Endings:
    """Of services whose starts and lengths lie between these, each taken to end uniformly in its range."""
    first, last, cap = -ways.lead[:, None, None], ways.end[:, None, None], ways.cap[:, None, None]
    earliest = np.minimum(first_start + shortest, np.maximum(first_start, first) + cap)
    latest = np.minimum(last_start + longest, np.maximum(last_start, first) + cap)
    outlasting = share_above(earliest, latest, last)
    within = share_above(earliest, latest, first) - outlasting
    typical = (np.clip(earliest, first, last) + np.clip(latest, first, last)) / 2

    to_go = last - typical
    knot = np.arange(ways.lead.size)[:, None, None] * ways.knots.shape[1]
    for inner in ways.knots.T[1:-1]:
        knot = knot + (to_go > inner[:, None, None])
    low, high = ways.knots.take(knot), ways.knots.take(knot + 1)
    return Endings(outlasting, within, typical <= 0, knot, np.minimum((to_go - low) / np.maximum(high - low, TINY), 1))


def phi_within(ways: Ways, ends: Endings) -> Array:
    beta = np.where(ends.is_before, ways.beta_before[:, None, None], ways.beta_after[:, None, None])
    rises = np.diff(ways.values, axis=1, append=0.0)
    return ways.values.take(ends.knot) + ends.beyond * rises.take(ends.knot) - beta


def log_guide(ways: Ways, ends: Endings) -> Array:
    """α + log E exp φ, over each cell. A service that is over by −T has 0."""
    kept = np.logaddexp(log(ends.outlasting), log(ends.within) + phi_within(ways, ends))
    gone = np.maximum(1 - ends.outlasting - ends.within, 0.0)
    return np.logaddexp(kept + ways.alpha[:, None, None], log(gone))
