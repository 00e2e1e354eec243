"""Ruin within a horizon by methods that share nothing with the product's."""

import math

import numpy as np
from scipy import integrate, sparse, stats


def marks_chain(d0, d1, initial, stages, rate, premium, capital, horizon):
    """For claims of k exponential stages with chance stages[k], and Markov arrivals.

    Mark the money at the stages' rate. The capital holds a Poisson number of marks, the premium brings more in a
    Poisson process, and a claim takes one for each stage. Ruin is a claim that finds too few. Nothing is subtracted.
    """
    d0, d1, stages = np.atleast_2d(d0), np.atleast_2d(d1), np.asarray(stages, float)
    mean = rate * (capital + premium * horizon)
    top = int(mean + 12 * math.sqrt(mean) + 40)
    fastest = rate * premium - d0.diagonal().min()
    taking = sparse.diags(stages[: top + 1], -np.arange(min(stages.size, top + 1)), (top + 1, top + 1))
    step = sparse.kron(sparse.eye(top + 1), np.eye(len(d0)) * (fastest - rate * premium) + d0)
    step += sparse.kron(sparse.eye(top + 1, k=1), np.eye(len(d0)) * rate * premium) + sparse.kron(taking, d1)
    step = (step / fastest).T.tocsr()
    too_many = np.append(np.cumsum(stages[::-1])[::-1][1:], np.zeros(top + 1))[: top + 1]
    ruins = np.kron(too_many, d1.sum(axis=1) / fastest)
    law = np.kron(stats.poisson.pmf(np.arange(top + 1), rate * capital), initial)
    ticks = fastest * horizon
    in_time = stats.poisson.sf(np.arange(int(ticks + 30 * math.sqrt(ticks) + 400)), ticks)
    total = 0.0
    for chance in in_time:
        total += chance * (law @ ruins)
        law = step @ law
    return total


def claim_by_claim(values, probs, income_a_gap, capital, gaps):
    """For fixed gaps and whole claims: the law of the total among the survivors, one claim at a time."""
    claim = np.bincount(np.array(values, int), probs)
    law, ruined = np.ones(1), 0.0
    for count in range(1, gaps + 1):
        law = np.convolve(law, claim)
        covered = math.floor(capital + count * income_a_gap + 1e-9)
        ruined += law[covered + 1 :].sum()
        law = law[: covered + 1]
    return ruined


def seal_for_unit_claims(rate, premium, capital, horizon):
    """Seal's formula: ruined at the end, or at 0 for the last time on the way up, with the ballot theorem after."""

    def survives(time):
        counts = np.arange(math.floor(premium * time) + 1)
        return stats.poisson.pmf(counts, rate * time) @ (1 - counts / (premium * time)) if time > 1e-12 else 1.0

    last = math.floor(capital + premium * horizon + 1e-9)
    total = stats.poisson.sf(last, rate * horizon)
    for count in range(math.floor(capital) + 1, last + 1):
        time = (count - capital) / premium
        total += stats.poisson.pmf(count, rate * time) * survives(horizon - time)
    return total


def over_capitals(probability, capital, reach):
    """The integral of a probability of ruin over all larger capitals."""
    return integrate.fixed_quad(np.vectorize(probability), capital, capital + reach, n=30)[0]
