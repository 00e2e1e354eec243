"""The levels of the waiting room, where customers come one by one, by doubling.

A stretch of levels is watched only at its two ends. It has rates U up and D down between them, and rates A and B of
returning to its lower and upper end. Two stretches join at a middle level, where the expected times N come from the
rates within it plus B₁ + A₂:

    U = U₁ N U₂,   D = D₂ N D₁,   A = A₁ + U₁ N D₁,   B = B₂ + D₂ N U₂,   π(middle) = π(lower) U₁ N + π(upper) D₂ N.

So a room of R places takes about 2 log₂ R joins at any load. For an endless room this is Latouche and Ramaswami, "A
logarithmic reduction algorithm for quasi-birth-death processes".
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ldtools.errors import NoMethodError
from ldtools.models.servers.exact import positive
from ldtools.models.servers.exact.blocks import Blocks
from ldtools.models.servers.exact.positive import LOG_2, Matrix, Rows
from ldtools.numerics.arrays import Array

LONGEST = 2**50  # levels; their powers of two must fit in 64 bits
_UNSEEN = 64  # a stretch is as good as endless if it is crossed upwards this many powers of two more rarely than down


class Join(NamedTuple):
    lower: "Stretch"
    upper: "Stretch"
    from_lower: Matrix  # U₁ N
    from_upper: Matrix  # D₂ N


class Stretch(NamedTuple):
    length: int
    up: Matrix
    down: Matrix
    lower_return: Array
    upper_return: Array
    # For each state at an end, sums over the inner levels: of the rate of arrivals and of the time, and then of both
    # times the height above the lower end.
    lower_sums: Array
    upper_sums: Array
    join: Join | None

    @property
    def decay_length(self) -> float:
        """Roughly the number of levels over which their weight changes by a factor e, and at most the length."""
        return self.length / max(abs(self.up.power - self.down.power) * LOG_2, 1.0)


class Piece(NamedTuple):
    """A stretch in its place, with the weights at its ends."""

    stretch: Stretch
    start: int
    lower: Rows
    upper: Rows


class Lumps(NamedTuple):
    """Groups of levels, each with its mean height and its log weight."""

    heights: Array
    log_weights: Array


def _raised(sums: Array, height: int) -> Array:
    return np.concatenate([sums[:, :2], sums[:, 2:] + height * sums[:, :2]], axis=1)


class Room:
    def __init__(self, blocks: Blocks, faint: float) -> None:
        level = blocks.servers.count + 1
        self.faint = faint
        self.within, self.up, self.down = blocks.within(level), blocks.filled * blocks.epochs(level), blocks.down(level)
        size = len(self.up)
        self._own_sums = np.column_stack([blocks.epoch_rates(level), np.ones(size), np.zeros((size, 2))])
        up, down = positive.matrix(self.up, 0, faint), positive.matrix(self.down, 0, faint)
        no_return, no_sums = np.zeros((size, size)), np.zeros((size, 4))
        self._known = {1: Stretch(1, up, down, no_return, no_return, no_sums, no_sums, None)}

    def _product(self, first: Matrix, second: Matrix) -> Matrix:
        return positive.matrix(first.values @ second.values, first.power + second.power, self.faint)

    def _joined(self, lower: Stretch, upper: Stretch) -> Stretch:
        exits = lower.down.plain.sum(axis=1) + upper.up.plain.sum(axis=1)
        spent = Matrix(positive.times(self.within + lower.upper_return + upper.lower_return, exits, self.faint), 0)
        from_lower, from_upper = self._product(lower.up, spent), self._product(upper.down, spent)
        middle_sums = lower.upper_sums + _raised(self._own_sums + upper.lower_sums, lower.length)
        return Stretch(
            lower.length + upper.length,
            self._product(from_lower, upper.up),
            self._product(from_upper, lower.down),
            lower.lower_return + self._product(from_lower, lower.down).plain,
            upper.upper_return + self._product(from_upper, upper.up).plain,
            lower.lower_sums + from_lower.plain @ middle_sums,
            _raised(upper.upper_sums, lower.length) + from_upper.plain @ middle_sums,
            Join(lower, upper, from_lower, from_upper),
        )

    def stretch(self, length: int) -> Stretch:
        if length > LONGEST:
            raise NoMethodError(f"it takes at most {LONGEST:.0e} places; use `estimate`")
        if length not in self._known:
            first = 1 << (length - 1).bit_length() - 1
            self._known[length] = self._joined(self.stretch(first), self.stretch(length - first))
        return self._known[length]

    def unseen_length(self, most: float) -> float:
        """The length of a stretch that is as good as endless; infinite if that is more than `most`."""
        length = 1
        while length <= most:
            if (stretch := self.stretch(length)).up.power < stretch.down.power - _UNSEEN:
                return length
            length *= 2
        return math.inf

    def first_passage(self, stretch: Stretch) -> Array:
        """G: the state on first reaching the level below, given a stretch that is as good as endless."""
        return positive.times(self.within + stretch.lower_return, self.down.sum(axis=1), self.faint) @ self.down

    def solved(self, stretch: Stretch, lowest_within: Array) -> Piece:
        """The whole room. The chain is watched at the likelier end, from which the other follows."""
        rates = [lowest_within + stretch.lower_return, self.within + self.up + stretch.upper_return]
        crossings = [stretch.up, stretch.down]
        likely, rare = (0, 1) if stretch.up.power < stretch.down.power else (1, 0)
        spent = positive.times(rates[rare], crossings[rare].plain.sum(axis=1), self.faint)
        across = self._product(crossings[likely], Matrix(spent, 0))
        law = positive.stationary(rates[likely] + self._product(across, crossings[rare]).plain, self.faint)
        here = positive.rows(law[None], 0, self.faint)
        there = across.after(here, self.faint)
        return Piece(stretch, 0, there, here) if likely else Piece(stretch, 0, here, there)

    def _middle(self, join: Join, lower: Rows, upper: Rows) -> Rows:
        parts = join.from_lower.after(lower, self.faint), join.from_upper.after(upper, self.faint)
        return positive.added(*parts, self.faint)

    def _cut(self, piece: Piece, height: int) -> Iterator[Piece]:
        """Pieces in order, none of which has inner levels on both sides of the height."""
        if (join := piece.stretch.join) is None or not piece.start < height < piece.start + piece.stretch.length:
            yield piece
            return
        middle = self._middle(join, piece.lower, piece.upper)
        yield from self._cut(Piece(join.lower, piece.start, piece.lower, middle), height)
        yield from self._cut(Piece(join.upper, piece.start + join.lower.length, middle, piece.upper), height)

    def lumps(self, whole: Piece, height: int, by_time: bool = False) -> Lumps:
        """All levels above the lowest, as arrivals find them. Each lump is below the height, or else nowhere below."""
        heights, logs = [], []
        column = int(by_time)
        for stretch, start, lower, upper in self._cut(whole, height):
            heights.append(start + stretch.length)
            logs.append(upper.logs(self._own_sums[:, column])[0])
            for end, sums in ((lower, stretch.lower_sums), (upper, stretch.upper_sums)):
                weight, moment = end.values[0] @ sums[:, column::2]
                if weight:
                    heights.append(start + min(max(moment / weight, 1), stretch.length - 1))
                    logs.append(end.logs(sums[:, column])[0])
        return Lumps(np.array(heights, float), np.array(logs))

    def _filled(self, stretch: Stretch, lower: Rows, upper: Rows) -> Rows:
        """Every level but the upper end, of several stretches that are alike, one after the other."""
        while (join := stretch.join) is not None and join.lower is join.upper:
            middle = self._middle(join, lower, upper)
            alternately = np.arange(2 * len(middle.powers)).reshape(2, -1).T.ravel()
            lower = positive.stacked([lower, middle]).part(alternately)
            upper = positive.stacked([middle, upper]).part(alternately)
            stretch = join.lower
        if join is None:
            return lower
        middle = self._middle(join, lower, upper)  # lengths that are no power of two come singly
        return positive.stacked([self._filled(join.lower, lower, middle), self._filled(join.upper, middle, upper)])

    def levels(self, whole: Piece) -> Rows:
        """The weights at each level where an arrival is admitted to wait."""
        return self._filled(whole.stretch, whole.lower, whole.upper)
