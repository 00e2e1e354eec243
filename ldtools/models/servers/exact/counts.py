"""The number N of Poisson points in a random time T of any law: P(N = k) = E exp(−λT) (λT)ᵏ / k!.

Each chance is a sum of positive terms over the law's atoms or quadrature nodes, in logarithms. Times so long that N
surely passes the last count enter by their chance and mean alone, so a heavy tail costs no more than a light one.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ldtools.laws import measure
from ldtools.laws.discrete import Table, log_tail_sums, merged
from ldtools.laws.law import Law
from ldtools.models.servers.exact import poisson
from ldtools.models.servers.exact.question import ROUNDING
from ldtools.numerics import panels
from ldtools.numerics.arrays import Array, log, log_sum

_QUADRATURE_NOISE = 1e-14  # relative, of each chance
_NEGLIGIBLE = 45.0  # in the logarithm, beside the largest term of a sum
_ROOT_STEP = 1.5  # between the square roots of counts whose integrands are resolved: three deviations
_RATE_STEP = 1.5  # the ratio of neighbouring rates whose exponentials are resolved
_BLOCK = 128  # sums that are taken together,
_MOST_TERMS = 2**21  # unless they have more terms than this
_MOST_ATOMS = 1e6  # that are listed beyond those that a law lists by itself
_COUNT_COST, _TERM_COST = 2e-5, 3e-8  # seconds for a count, and for each atom that bears on it
_ATOM_REACH = 150  # counts on which an atom bears, if there are few


class Counts(NamedTuple):
    """Logarithms for k = 0, 1, … up to the last count."""

    log_masses: Array  # P(N = k); near the last count, only in absolute terms beside the tail
    log_tails: Array  # P(N > k)
    log_excesses: Array  # E (N − k)⁺
    noise: float  # the relative error of each, but for the rounding of its logarithm


def _log_sums(kernel: Callable[[Array, Array], Array], rows: Array, nodes: Array, log_weights: Array) -> Array:
    """log Σ weight · exp(kernel(row, node)). The nodes that matter move one way as the rows rise."""
    sums = np.full(rows.size, -np.inf)
    size = max(min(_BLOCK, _MOST_TERMS // max(nodes.size, 1)), _BLOCK // 8)
    for first in range(0, rows.size if nodes.size else 0, size):
        block = rows[first : first + size, None]
        ends = kernel(block[[0, -1]], nodes) + log_weights
        used = np.flatnonzero((ends >= ends.max(axis=1, keepdims=True) - _NEGLIGIBLE).any(axis=0))
        near = slice(used[0], used[-1] + 1)
        sums[first : first + size] = log_sum(kernel(block, nodes[near]) + log_weights[near])
    return sums


def _nodes(law: Law, rate: float, start: float, stop: float, last: int) -> tuple[Array, Array]:
    """Times in (start, stop] and their log weights."""
    tables = []
    for log_share, pure in measure.parts(law):
        times, log_weights = _pure_nodes(pure, rate, start, stop, last)
        tables.append(Table(times, log_share + log_weights))
    return merged(tables)


def _pure_nodes(law: Law, rate: float, start: float, stop: float, last: int) -> tuple[Array, Array]:
    if measure.is_discrete(law):
        up_to = stop if law.heavy_tailed else min(stop, start + law.mean + 2 * last * law.spread)
        values, log_masses = measure.atoms(law, up_to=min(up_to, _MOST_ATOMS))
        inside = (values > start) & (values <= stop)
        return values[inside], log_masses[inside]
    low, high = max(start, law.support[0]), min(stop, law.support[1])
    if low >= high:
        return np.empty(0), np.empty(0)
    resolved = np.ceil(np.arange(0, math.sqrt(last) + _ROOT_STEP, _ROOT_STEP) ** 2)[:, None]
    edges = panels.ladder(low, high, *measure.bulk(law), [*measure.marks(law), *(start + resolved[:, 0] / rate)])
    mesh = panels.resolve(lambda x: law.log_density(x) + poisson.log_mass(resolved, rate * (x - start)), edges)
    # The first integrand is the density times exp(−mean), which is undone from the density to spare its rounding.
    log_weights = law.log_density(mesh.nodes) + log((mesh.right - mesh.left)[:, None] / 2 * panels.WEIGHTS)
    at_an_end = (mesh.left == low) | (mesh.right == high)
    log_weights[at_an_end] = (mesh.log_terms[0] + rate * (mesh.nodes - start))[at_an_end]
    return mesh.nodes.ravel(), log_weights.ravel()


def poisson_counts(law: Law, rate: float, last: int, start: float = 0.0) -> Counts:
    """Of the points in the time by which T exceeds `start`. Where it does not, N is 0, and that mass is left out."""
    far_mean = poisson.reach(last)
    stop = start + far_mean / rate
    counts = np.arange(poisson.reach(far_mean), dtype=float)
    times, log_weights = _nodes(law, rate, start, stop, counts.size)
    log_masses = _log_sums(poisson.log_mass, counts, rate * (times - start), log_weights)
    log_far = float(law.log_survival(stop))
    log_far_points = math.log(rate) + float(law.log_excess(stop)) if log_far > -math.inf else log_far
    log_near_tails = np.append(log_tail_sums(log_masses)[1:], -np.inf)
    log_far_excesses = np.logaddexp(log_far_points, log_far + np.log(far_mean - counts[: last + 1]))
    log_tails = np.logaddexp(log_near_tails[: last + 1], log_far)
    log_excesses = np.logaddexp(log_tail_sums(log_near_tails)[: last + 1], log_far_excesses)
    noise = ROUNDING if measure.is_discrete(law) else _QUADRATURE_NOISE
    if not start:
        log_masses[0] = log_transform(law, np.array([rate]))[0]
        noise += abs(log_excesses[0] - math.log(rate * law.mean))  # the mean is known
    return Counts(log_masses[: last + 1], log_tails, log_excesses, noise)


def log_transform(law: Law, rates: Array) -> Array:
    """log E exp(−rate · T) at increasing rates."""
    if measure.has_closed_kappa(law):
        return law.kappa(-rates)
    steps = math.ceil(math.log(rates[-1] / rates[0], _RATE_STEP))
    nodes, log_weights = measure.rule(law, -np.geomspace(rates[0], rates[-1], steps + 1))
    with np.errstate(over="ignore"):
        return _log_sums(lambda rate, time: -rate * time, rates, nodes, log_weights)


def work(law: Law, last: float) -> float:
    atoms = measure.atoms(law).values.size
    return _COUNT_COST * last + _TERM_COST * atoms * (_ATOM_REACH + last / 8)
