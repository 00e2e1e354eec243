"""The chances with which a replication follows each of several twists.

They give a pilot run's paths the least second moment: He and Owen, "Optimal mixture weights in multiple importance
sampling".
"""

import math

import numpy as np

from estimators.plan import Job
from ldtools.numerics.arrays import Array, exp, log_sum

_PILOT_SEED = 20_260  # fixed, so that the estimator depends on the problem alone
_PILOT_PATHS = (200, 4000)  # the least and the most,
_PILOT_STEPS = 1e7  # for about this many draws
_EVEN_SHARE = 0.15  # of the paths, spread over all ways, since a pilot run can miss one
_UPDATES = 60  # of the chances; they then change the second moment by under a percent
_GOOD_SCV = 12.0
_MOST_OVER_MEAN = 400.0  # the bound on a weight over the pilot's mean; a path that rare would still have been seen


class Mixture:
    """`steps` are the draws of a path in each way."""

    def __init__(self, steps: Array) -> None:
        self.steps = steps
        # A way whose paths run on to a far horizon must not take all the time.
        thrift = np.minimum(np.median(steps) / steps, 1.0)
        self.even = thrift / thrift.sum()

    def job(self, chances: Array, columns: int = 1) -> Job:
        """Its first column is the log weight. Any others take the log of each way's density over the true one."""
        raise NotImplementedError

    def pilot(self, chances: Array, number: int) -> tuple[Array, int]:
        """The rows of the paths that ended in ruin, and how many paths there were."""
        job = self.job(chances, columns=1 + chances.size)
        size = int(np.clip(_PILOT_STEPS / job.steps, *_PILOT_PATHS))
        logs = job.simulate(_PILOT_SEED, number, size)
        return logs[logs[:, 0] > -math.inf], size

    def improved(self, chances: Array, number: int) -> Array:
        hits, _ = self.pilot(chances, number)
        if not len(hits):
            return chances
        log_weights, log_ratios = hits[:, :1], hits[:, 1:]
        relative = exp(log_ratios + log_weights)  # each way's density over that of the pilot's mixture
        squares = exp(2 * (log_weights[:, 0] - log_weights.max()))
        tuned = self.even
        for _ in range(_UPDATES):
            mixture = relative @ ((1 - _EVEN_SHARE) * tuned + _EVEN_SHARE * self.even)
            tuned = tuned * np.sqrt(squares / mixture**2 @ relative)
            tuned /= tuned.sum()
        return (1 - _EVEN_SHARE) * tuned + _EVEN_SHARE * self.even

    def best_chances(self) -> Array:
        return self.improved(self.improved(self.even, 1), 2)

    def best_job(self) -> Job:
        return self.job(self.best_chances())

    def is_enough(self, log_largest: float) -> bool:
        """Of one way with this bound on its weights: if a pilot run finds a fair share of it, nothing is hidden."""
        hits, size = self.pilot(np.ones(1), 0)
        if not len(hits):
            return False
        log_mean = float(log_sum(hits[:, 0])) - math.log(size)
        scv = float(exp(2 * (hits[:, 0] - log_mean)).sum()) / size - 1
        return scv < _GOOD_SCV and log_largest - log_mean < math.log(_MOST_OVER_MEAN)
