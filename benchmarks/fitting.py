"""How often `fit` names the family that made the data, and how often a 95% range holds the true probability.

python -m benchmarks.fitting [choice | FAMILY] [SAMPLES] [RESAMPLES]
"""

import sys
from collections import Counter

import numpy as np
from scipy import stats

import ldtools as ld

TRUTHS = {
    "exponential": stats.expon(),
    "gamma": stats.gamma(2.5),
    "lognormal": stats.lognorm(1),
    "weibull": stats.weibull_min(0.6),
    "lomax": stats.lomax(2.5),
    "pareto": stats.pareto(1.5),
    "normal": stats.norm(0, 1),
}
SIZE = 1000
RARE = 1e-6


def choice(samples: int, rng: np.random.Generator) -> None:
    for family, truth in TRUTHS.items():
        winners = Counter(ld.fit(truth.rvs(SIZE, random_state=rng)).candidates[0].name for _ in range(samples))
        print(f"{family}: {dict(winners.most_common())}", flush=True)


def coverage(family: str, samples: int, resamples: int, rng: np.random.Generator) -> None:
    """Of the chance that one value exceeds the true law's level for `RARE`. A spliced law is fitted to Lomax data."""
    truth = TRUTHS["lomax" if family == "spliced" else family]
    verdicts: Counter[str] = Counter()
    for _ in range(samples):
        law = ld.fit(truth.rvs(SIZE, random_state=rng), family=family).best
        low, high = ld.exact(ld.Sum(law, 1).tail(truth.isf(RARE)), uncertainty=resamples, rng=rng).uncertainty.interval
        verdicts["too low" if high < RARE else "too high" if low > RARE else "holds"] += 1
    print(f"{family}: {dict(verdicts.most_common())}", flush=True)


def main(study: str = "", samples: str = "200", resamples: str = "119") -> None:
    rng = np.random.default_rng(2026)
    if study in ("", "choice"):
        choice(int(samples), rng)
    for family in ("exponential", "gamma", "lognormal", "spliced"):
        if study in ("", family):
            coverage(family, int(samples), int(resamples), rng)


if __name__ == "__main__":
    main(*sys.argv[1:])
