"""The criterion that ranks fits: k log n − 2 log L, for k parameters, n values and the likelihood L. Less is better.

Schwarz, "Estimating the dimension of a model".
"""

import math

STRONG_LEAD = 6  # a smaller one gives odds of under 20 to 1: Kass and Raftery, "Bayes factors"


def schwarz(log_likelihood: float, parameters: int, count: int) -> float:
    return parameters * math.log(count) - 2 * log_likelihood
