"""Weight windows: a root path and all its copies, which together are one replication.

A path of weight w at x is worth about w·h(x). If that is well above the aim, it becomes n paths of weight w/n. If it
is well below, it survives with the chance q that brings it back, and has weight w/q. Neither changes the mean of the
total weighted score, whatever h is. See Booth, "Monte Carlo variance comparison for expected-value versus sampled
splitting", for the windows, and Dean and Dupuis, "Splitting for rare event simulation", for the choice of h.

For a long-run average, one plain path runs on. From each of its states at or below a typical level a tree is grown,
whose paths end on their next visit to such a state. Those cycles cover every step once. An event in a window of the
steady state is averaged over several windows along one plain path, which thus share its run-in.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from estimators.samplers.bits import Stream, finish, new_stream, start, uniform
from estimators.schemes.splitting.draws import PLAIN, Tilted
from estimators.schemes.splitting.guide import Guide, look_up
from estimators.schemes.splitting.rows import (
    BATCH_COUNT,
    CLOCK,
    COPIES,
    LEAP,
    LEVEL,
    LOG_WEIGHT,
    PARENT,
    RUNG,
    SIZE_SUM,
    STALLS,
)
from estimators.schemes.splitting.sources import Source, restart
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import inlined

DEPTH = 512  # rows; a path with so many ancestors that wait is not split
_WINDOW = math.log(2.0)  # half its width
_MOST_COPIES = 100.0  # at once; each may be split again
_CREDITED = 30.0  # times as often as others, steps that score or pass a rung are recorded

RECORDS, ROOTS, TREES, STEPS, PLAIN_STEPS = range(5)  # positions in a diary's counts


class Kit(NamedTuple):
    """What a family's step draws from."""

    source: Source
    sizes: Tilted
    batches: Tilted


class Cycles(NamedTuple):
    """For a long-run average; else all are 0."""

    run_in: int = 0
    steps: int = 0  # of the plain path, after the run-in
    typical: float = 0.0
    blur: int = 0  # the run-in is longer by two uniform shares of this, so that it ends at no fixed phase of a cycle


class Rules(NamedTuple):
    guide: Guide
    log_aim: float
    allowance: float  # steps, beyond which a replication's aim rises, so that a poor guide cannot make it endless
    cycles: Cycles
    grows_trees: bool = True  # if not, a long-run average is that of the plain path
    windows: int = 1  # in a replication; a diary counts each as a root


class Entry(NamedTuple):
    """A record is the start of a row, and then these."""

    tree: Any
    share: Any  # how many states it stands for; 0 unless it was picked regardless of its luck
    credit_share: Any  # how many like it its score, or its passing of rungs, stands for
    score: Any
    rung_before: Any
    is_root: Any
    is_over: Any


class Diary(NamedTuple):
    """What a pilot run writes down. Other runs have no room for records."""

    records: Array
    counts: Array
    rungs: Array  # trial levels
    chance: float  # that a state is recorded
    budget: float  # steps, after which no replication is begun
    clock_knots: Array  # if there are any, narrow bins between them get a higher chance


@inlined
def _copy(original: Array, copy: Array) -> None:
    for k in range(len(original)):
        copy[k] = original[k]


@inlined
def _record(diary: Diary, row: Array, entry: Entry) -> None:
    count = diary.counts[RECORDS]
    if count == len(diary.records):
        return
    record = diary.records[count]
    width = len(record) - len(entry)
    _copy(row[:width], record)
    for k in range(len(entry)):
        record[width + k] = entry[k]
    diary.counts[RECORDS] += 1
    row[PARENT] = count
    for column in range(SIZE_SUM, BATCH_COUNT + 1):
        row[column] = 0.0


@inlined
def _chance_at(diary: Diary, clock: float) -> float:
    knots = diary.clock_knots
    for k in range(1, len(knots)):
        if clock <= knots[k]:
            mean_width = (knots[-1] - knots[0]) / (len(knots) - 1)
            return min(diary.chance * mean_width / (knots[k] - knots[k - 1]), 1.0)
    return diary.chance


@inlined
def _note_step(stream: Stream, rules: Rules, diary: Diary, row: Array, score: float, is_over: bool) -> None:
    """Any step may be picked. One that earns a credit is recorded more often, and the more so if it is heavy."""
    rung_before = row[RUNG]
    chance = usual = _chance_at(diary, row[CLOCK])
    for rung in range(int(rung_before), len(diary.rungs)):
        if row[LEVEL] <= diary.rungs[rung]:
            break
        row[RUNG] += 1
    if score > 0 or row[RUNG] > rung_before:
        value, _ = look_up(rules.guide, row)
        chance = min(_CREDITED * chance * math.exp(max(row[LOG_WEIGHT] + value - rules.log_aim, 0.0)), 1.0)
    luck = uniform(stream)
    if luck < chance:
        share = (luck < usual) / usual
        tree = float(diary.counts[TREES])
        _record(diary, row, Entry(tree, share, 1 / chance, score, rung_before, 0.0, 1.0 * is_over))


@inlined
def _plant(stream: Stream, rules: Rules, diary: Diary, plain: Array, root: Array) -> bool:
    """Copy the plain path as the root of a tree, if it survives."""
    for column in range(BATCH_COUNT + 1):
        if column != STALLS:
            plain[column] = 0.0
    plain[PARENT] = -1
    diary.counts[TREES] += 1
    if len(diary.records):
        chance = diary.chance if rules.cycles.steps else 1.0
        if uniform(stream) < chance:
            _record(diary, plain, Entry(float(diary.counts[TREES]), 1 / chance, 0.0, 0.0, 0.0, 1.0, 0.0))
    value, _ = look_up(rules.guide, plain)
    excess = min(value - rules.log_aim, 0.0)
    if excess < 0 and uniform(stream) >= math.exp(excess):
        return False
    _copy(plain, root)
    root[LOG_WEIGHT] = -excess
    return True


def replications(begin: Callable[..., int], move: Callable[..., tuple[float, float, bool]]) -> Callable[..., None]:
    """The body of a family's kernel.

    `begin(stream, context, kit, model, row, window)` prepares a row that is 0 but for the arrivals' start, or moves it
    on from the window before, and returns the steps that it took. `move(stream, context, kit, model, row, tilt)` takes
    a step, drawing with that row of the kit's tables. It returns the score, the number that a long-run average counts
    it among, and whether the path is over.
    """

    @inlined
    def grow(
        stream: Stream, context: Array, rows: Array, diary: Diary, kit: Kit, rules: Rules, model: Any, steps: int
    ) -> tuple[float, int]:
        """The tree from rows[1], depth first: its score in units of the aim, and the replication's steps so far."""
        total, top, first_step = 0.0, 1, steps
        while top:
            row = rows[top]
            value, axis_bin = look_up(rules.guide, row)
            excess = row[LOG_WEIGHT] + value - rules.log_aim
            if steps > rules.allowance:
                excess -= 2 * math.log(steps / rules.allowance)
            is_over = False
            if excess < -_WINDOW:
                is_over = uniform(stream) >= math.exp(excess)
                row[LOG_WEIGHT] -= excess
            elif excess > _WINDOW and top + 1 < len(rows):
                copies = math.floor(min(math.exp(excess), _MOST_COPIES) + 0.5)
                row[LOG_WEIGHT] -= math.log(copies)
                row[COPIES] = copies - 1
                if steps > first_step:
                    row[LEAP] = max(row[LEAP], excess)
                top += 1
                _copy(row, rows[top])
                continue

            if not is_over:
                score, _, is_over = move(stream, context, kit, model, row, axis_bin + 1)
                steps += 1
                is_over |= rules.cycles.steps > 0 and row[LEVEL] <= rules.cycles.typical
                if score > 0:
                    total += score * math.exp(row[LOG_WEIGHT] - rules.log_aim)
                if len(diary.records):
                    _note_step(stream, rules, diary, row, score, is_over)
            if is_over:
                top -= 1
                if top and rows[top, COPIES] > 1:  # the last copy is the waiting row itself
                    rows[top, COPIES] -= 1
                    _copy(rows[top], rows[top + 1])
                    top += 1
        return total, steps

    @inlined
    def run(
        state: Array, logs: Array, context: Array, rows: Array, diary: Diary, kit: Kit, rules: Rules, model: Any
    ) -> None:
        """The last column of `logs` is the score. For a long-run average the first is the count to divide it by."""
        stream = new_stream()
        start(stream, state)
        plain, cycles, counts = rows[0], rules.cycles, diary.counts
        for replication in range(len(logs)):
            for column in range(len(plain)):
                plain[column] = 0.0
            restart(stream, kit.source, plain)
            run_in = cycles.run_in
            if cycles.blur:
                run_in += int(cycles.blur * (uniform(stream) + uniform(stream)))
            counts[PLAIN_STEPS] += run_in + cycles.steps
            total, count, steps = 0.0, 0.0, 0
            for step in range(-run_in, cycles.steps or rules.windows):
                if not cycles.steps:
                    counts[PLAIN_STEPS] += begin(stream, context, kit, model, plain, step)
                    counts[STEPS] += steps
                    steps = 0  # each window has its own allowance
                is_typical = not cycles.steps or plain[LEVEL] <= cycles.typical
                if step >= 0 and is_typical and rules.grows_trees and _plant(stream, rules, diary, plain, rows[1]):
                    score, steps = grow(stream, context, rows, diary, kit, rules, model, steps)
                    total += score
                if cycles.steps:
                    score, among, _ = move(stream, context, kit, model, plain, PLAIN)
                    count += among * (step >= 0)
                    if step >= 0 and not rules.grows_trees:
                        total += score
                        if len(diary.records) and step % round(1 / diary.chance) == 0:
                            _record(diary, plain, Entry(0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0))
            logs[replication, 0] = math.log(count)
            logs[replication, -1] = math.log(total / rules.windows) + rules.log_aim
            counts[ROOTS] += rules.windows
            counts[STEPS] += steps
            if len(diary.records) and (
                counts[STEPS] + counts[PLAIN_STEPS] > diary.budget or counts[RECORDS] == len(diary.records)
            ):
                break
        finish(stream, state)

    return run
