"""Moments of replications that are known by their logarithms, in constant memory."""

import math
from dataclasses import dataclass

import numpy as np

from ldtools.numerics.arrays import Array, exp, finite_or_zero
from ldtools.numerics.compiler import Kernel


@Kernel
def _accumulate(logs: Array, peak: Array, hits: Array, mean: Array, square: Array, cross: Array) -> None:
    rows, columns = logs.shape
    for column in range(columns):
        largest, total, count = -math.inf, 0.0, 0
        for row in range(rows):
            largest = max(largest, logs[row, column])
        for row in range(rows):
            hit = logs[row, column] != -math.inf
            logs[row, column] = math.exp(logs[row, column] - largest) if hit else 0.0
            total += logs[row, column]
            count += hit
        peak[column], hits[column], mean[column] = largest, count, total / max(rows, 1)
    for row in range(rows):
        for column in range(columns):
            deviation = logs[row, column] - mean[column]
            square[column] += deviation * deviation
            for other in range(cross.shape[1]):
                cross[column, other] += deviation * (logs[row, other] - mean[other])


@dataclass(frozen=True)
class Tally:
    """By column, in units of that column's largest value e^peak."""

    count: int
    peak: Array
    hits: Array
    mean: Array
    square: Array  # summed squared deviations
    cross: Array  # summed products of deviations, with each of the first few columns

    @classmethod
    def of(cls, logs: Array, coupled: int) -> "Tally":
        """Overwrites `logs`."""
        peak, hits, mean, square = np.zeros((4, logs.shape[1]))
        cross = np.zeros((logs.shape[1], coupled))
        _accumulate(logs, peak, hits, mean, square, cross)
        return cls(len(logs), peak, hits, mean, square, cross)

    def __add__(self, other: "Tally") -> "Tally":
        """The pairwise update of Chan, Golub and LeVeque."""
        peak = np.maximum(self.peak, other.peak)
        count = self.count + other.count
        coupled = self.cross.shape[1]
        own = exp(self.peak - finite_or_zero(peak))  # each side's unit, in the common one
        theirs = exp(other.peak - finite_or_zero(peak))
        shift = other.mean * theirs - self.mean * own
        weight = self.count * other.count / count
        square = self.square * own**2 + other.square * theirs**2 + weight * shift**2
        cross = weight * np.outer(shift, shift[:coupled])
        cross += self.cross * np.outer(own, own[:coupled]) + other.cross * np.outer(theirs, theirs[:coupled])
        mean = self.mean * own + shift * (other.count / count)
        return Tally(count, peak, self.hits + other.hits, mean, square, cross)
