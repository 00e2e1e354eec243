"""Estimators for any tail of any sum: the strata of `strata`, or one twist for both the count and the terms."""

import math
from typing import NamedTuple

import numpy as np

from estimators.plan import CRUDE_GUARANTEE, NO_CHANGE, Job, Plan
from estimators.samplers import alias
from estimators.schemes.sums import compound_kernel as kernel
from estimators.schemes.sums.count_tree import CountTree, count_tree
from estimators.schemes.sums.strata import Design, best_design, one_twist
from estimators.schemes.sums.term_cells import Setting, TermCells, term_cells
from ldtools.core.description import real, require
from ldtools.core.methods import Method
from ldtools.errors import InputError, NoMethodError
from ldtools.laws import measure
from ldtools.models.sums import cumulant
from ldtools.models.sums.approximations import one_big_jump
from ldtools.models.sums.asymptotics import refuses_twist, twist_of
from ldtools.models.sums.model import Tail, is_plain
from ldtools.models.sums.question import Question, question_of
from ldtools.models.sums.thinning import thinned
from ldtools.numerics.arrays import Array, exp, log_sum

_MARGIN = 60.0  # counts are left out that are this much less likely than the event is expected to be, in the logarithm,
_LEAST_MARGIN = 35.0  # and it must come out at least this much likelier than they are
_DEEPENINGS = 4
_RANGES = 4096  # of the count, under one twist
_LONG = 10_000  # a fixed count from which drawing every term is too slow
_STEPS_A_CELL = 12  # the cost of a cell with many terms, in plain draws
_OVERHEAD_STEPS = 100
_BIAS_SAFETY = 3  # over the first terms of Edgeworth's series, at the likeliest stratum
_LEAST_BIAS = 1e-9  # that is worth reporting; a table of a law is no more accurate


class _Tables(NamedTuple):
    cells: TermCells
    tree: CountTree
    design: Design
    twists: Array  # the distinct ones, in order
    guides: Array  # by twist and cell


def _setting(question: Question, twist: float, exponent: float) -> Setting:
    count = question.count
    terms = float(count.kappa(question.term.kappa(twist), 1)) if twist else count.mean
    return Setting(twist, max(terms if math.isfinite(terms) else measure.bulk(count)[0], 1.0), exponent)


def _expected(event: Tail) -> Setting:
    question = question_of(event)
    if refuses_twist(event):
        try:
            return _setting(question, 0.0, -one_big_jump(event).log_probability)
        except NoMethodError:
            return _setting(question, 0.0, 0.0)
    twist = twist_of(question)
    return _setting(question, twist if math.isfinite(twist) else 0.0, cumulant.exponent(question, twist))


def _stratum_table(tables: _Tables) -> Array:
    starts, shapes, strata = tables.design
    lasts = np.append(starts[1:], tables.cells.mean.size) - 1
    log_shares = strata.log_bound - log_sum(strata.log_bound)
    table = np.zeros(log_shares.size, kernel.STRATUM)
    alias.fill(table, log_shares, np.array([table.size]))
    table["log_ratio"] = tables.tree.log_mass[strata.node] - log_shares
    table["node"] = strata.node
    table["twist"] = tables.twists.searchsorted(strata.twist)
    table["counted"] = shapes.counted[strata.shape]
    table["band_first"] = starts[shapes.band[strata.shape]]
    table["band_last"] = lasts[shapes.band[strata.shape]]
    table["others_last"] = lasts[shapes.others_top[strata.shape]]
    return table


def _job(tables: _Tables, level: float, columns: int = 1) -> Job:
    cells, tree, design, _, guides = tables
    log_guided = cells.log_mass + guides
    by_band = [np.logaddexp.accumulate(band, axis=1) for band in np.split(log_guided, design.starts[1:], axis=1)]
    twists = kernel.Twists(guides, np.array([np.hstack(by_band), np.logaddexp.accumulate(log_guided, axis=1)]))
    parts = (cells.pieces, cells.first, cells.sizes, cells.mean, cells.cumulants[0])
    terms = kernel.Terms(*map(np.ascontiguousarray, parts))
    first, last = (np.array(ends[tree.leaves :], float) for ends in (tree.first, tree.last))
    counts = kernel.Counts(tree.chance_of_lower, first, last - first + 1)
    shares = exp(design.strata.log_bound - log_sum(design.strata.log_bound))
    steps = shares @ np.minimum(tree.last[design.strata.node], _STEPS_A_CELL * cells.mean.size) + _OVERHEAD_STEPS
    return Job(kernel.sums, (terms, twists, counts, _stratum_table(tables), float(level)), float(steps), columns)


def _pooling_bias(tables: _Tables, span: float) -> float:
    """The relative error of taking the sums within cells as normal, by Edgeworth's series. `span` is in units."""
    cells, tree, (starts, shapes, strata), twists, guides = tables
    counts = tree.last[strata.node]
    if not (is_long := counts >= kernel.LEAST_POOLED).any():
        return 0.0
    best = np.where(is_long, strata.log_bound, -np.inf).argmax()
    share = float(exp(log_sum(strata.log_bound[is_long]) - log_sum(strata.log_bound)))
    below = slice(np.append(starts[1:], cells.mean.size)[shapes.others_top[strata.shape[best]]])
    log_guided = (cells.log_mass + guides[twists.searchsorted(strata.twist[best])])[below]
    due = counts[best] * exp(log_guided - log_sum(log_guided))
    is_pooled = due > kernel.POOLED_IN_CELL / 2
    second, third, fourth = cells.cumulants[:, below] @ (due * is_pooled)
    if not second > 0:
        return 0.0
    mean = cells.mean[below]
    centre = due @ mean / counts[best]
    # How fast the tail changes with the level: by the twist, and over the sum's spread or what a large term must add.
    spread = math.sqrt(second + due @ (mean - centre) ** 2)
    rate = abs(strata.twist[best]) + 1 / math.hypot(spread, cells.level - due @ mean)
    return share * _BIAS_SAFETY * (abs(third) * rate**3 / 6 + abs(fourth) * rate**4 / 24 + (span * rate) ** 2 / 24)


def _bias(question: Question, tables: _Tables) -> float:
    strata = tables.design.strata
    of_blocks = exp(strata.log_bound - log_sum(strata.log_bound)) @ tables.tree.unevenness[strata.node]
    bias = float(of_blocks + _pooling_bias(tables, (question.term.span or 0.0) / abs(tables.cells.unit)))
    return bias if bias > _LEAST_BIAS else 0.0


def _in_strata(question: Question, setting: Setting) -> _Tables:
    cells = term_cells(question, setting)
    depth = setting.exponent + _MARGIN
    for _ in range(_DEEPENINGS):
        tree = count_tree(question, depth)
        design = best_design(cells, tree)
        log_total = float(log_sum(np.append(design.strata.log_bound, -np.inf)))
        if log_total > _LEAST_MARGIN - depth:
            twists = np.unique(design.strata.twist)
            return _Tables(cells, tree, design, twists, cells.guides(twists))
        depth = min(_MARGIN - log_total, 4 * depth)
    raise NoMethodError("no way to the level was found among the counts and the values that were tabulated")


def _under_twist(event: Tail, twist: float) -> _Tables:
    question, expected = question_of(event), _expected(event)
    cells = term_cells(question, _setting(question, twist, expected.exponent))
    tree = count_tree(question, expected.exponent + _MARGIN)
    twists = np.array([twist * cells.unit])
    design = one_twist(cells, tree, twists[0], _RANGES if twist else 1)
    return _Tables(cells, tree, design, twists, np.outer(twists, cells.mean))


def _guarantee(bias: float) -> str:
    return "unbiased but for terms or counts that are taken in groups" if bias else "unbiased"


def stratified(event: Tail) -> Plan:
    question, expected = thinned(question_of(event)), _expected(event)
    tables = _in_strata(question, expected)
    strata, bias = tables.design.strata, _bias(question, tables)
    change = "each range of the count and of the largest term has its own exponential tilt, and a share by its bound"
    settings = {"twist": float(strata.twist[strata.log_bound.argmax()] / tables.cells.unit) + 0.0}
    guarantee = f"{_guarantee(bias)}, with bounded weights"
    return Plan(_job(tables, tables.cells.level), change, guarantee, bias=bias, settings=settings)


def twisted(event: Tail, twist: float | None) -> Plan:
    question = question_of(event)
    twist = _expected(event).twist if twist is None else require("twist", twist, real)
    if math.isinf(question.count.kappa(question.term.kappa(twist))):
        raise InputError("must lie where the sum's cumulant is finite", "twist")
    tables = _under_twist(event, twist)
    change = "each term's law is tilted by exp(twist · x), and the count's by exp(κ(twist) · n)"
    bias = _bias(question, tables)
    return Plan(_job(tables, tables.cells.level), change, _guarantee(bias), bias=bias, settings={"twist": twist})


def crude(event: Tail) -> Plan:
    tables = _under_twist(event, 0.0)
    bias = _bias(question_of(event), tables)
    return Plan(_job(tables, tables.cells.level), NO_CHANGE, CRUDE_GUARANTEE, crude=True, bias=bias)


def pilot_sums(event: Tail, twist: float, seed: int, number: int, size: int) -> Array:
    """Sums drawn under a twist."""
    tables = _under_twist(event, twist)
    return _job(tables, tables.cells.level, columns=2).simulate(seed, number, size)[:, 1] * tables.cells.unit


def _has_better_methods(event: Tail) -> bool:
    term = event.model.term
    is_pure = measure.is_discrete(term) or not measure.has_atoms(term)
    return is_plain(event) and event.model.count < _LONG and is_pure


STRATIFIED = Method("stratified-twist", Tail, stratified, last_resort=_has_better_methods)
