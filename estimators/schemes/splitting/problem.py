"""What a family tells the engine about an event."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators.schemes.splitting.draws import Tiltable
from estimators.schemes.splitting.sources import source_of
from estimators.schemes.splitting.trees import Cycles, Kit
from ldtools.arrivals.process import ArrivalProcess
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel


@dataclass(frozen=True)
class Problem:
    kernel: Kernel  # made with `trees.replications`
    model: Any  # its last argument
    arrivals: ArrivalProcess
    sizes: Tiltable
    batches: Tiltable
    goal: float  # the level beyond which paths score
    is_count: bool = False  # whether levels are whole numbers
    scores_early: bool = False  # whether lower levels score too, so that the goal may be out of reach
    own_columns: int = 0  # after the arrivals' state
    deadline: float = math.inf  # on the clock
    clock_knots: Array | None = None  # where the guide should bend, if the family knows
    cycles: Cycles = Cycles()
    windows: int = 1  # that share a run-in, in a replication
    fade: float = 0.0  # a safely low slope of the guide, for paths that would never end without roulette
    twist: float | None = None  # its slope by the theory of large deviations
    bias: float = 0.0
    warnings: tuple[str, ...] = ()  # for any method
    splitting_warnings: tuple[str, ...] = ()

    @property
    def is_timed(self) -> bool:
        return math.isfinite(self.deadline)

    def kit(self, size_tilts: Array, batch_tilts: Array, jump_share: float) -> Kit:
        sizes, batches = self.sizes.table(size_tilts, jump_share), self.batches.table(batch_tilts, jump_share)
        return Kit(source_of(self.arrivals), sizes, batches)

    def plain_kit(self) -> Kit:
        """For a guide with one bin."""
        return self.kit(np.zeros(1), np.zeros(1), jump_share=0.0)
