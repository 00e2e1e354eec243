"""An insurer's questions: times to an estimate and to the exact value, and to a capital from a file of claims.

Usage: python -m benchmarks.insurance [--only WORD] [--claims FILE --column NAME --rate CLAIMS_A_YEAR]. Times are
processor time, which a busy machine changes little.
"""

import argparse
import math
import time
from collections.abc import Callable
from pathlib import Path

import ldtools as ld
from benchmarks.support import report
from benchmarks.timing import Problems, time_both

ESTIMATE_SECONDS, SIZING_SECONDS = 2, 5  # the targets
ONE_IN_200 = 0.005
LOADING = 0.2
LEVY = "exp(-1/(2*x)) / sqrt(2*pi*x**3)"


def _insurer(rate: float, claims: ld.Law, premium: float) -> ld.RiskModel:
    return ld.RiskModel(ld.PoissonProcess(rate), claims, premium)


def _renewal() -> ld.RiskModel:
    return ld.RiskModel(ld.RenewalProcess(ld.Gamma(2, 2)), ld.Exponential(1), 1.2)


def _modulated() -> ld.RiskModel:
    return ld.RiskModel(ld.MMPP([[-1, 1], [3, -3]], [2, 10]), ld.Gamma(2, 2), 5)


def _policies() -> ld.Sum:
    return ld.Sum(ld.Discrete([1000, 2000, 5000], [0.6, 0.3, 0.1]), ld.Binomial(400, 0.05))


def _mostly_small() -> ld.Law:
    return ld.Mixture([0.95, 0.05], [ld.Gamma(2, 2), ld.Lomax(3, 20)])


PROBLEMS: Problems = {
    "sum, Poisson(10) exponentials": lambda: ld.Sum(ld.Exponential(1), ld.Poisson(10)).tail(120),
    "sum, Poisson(10,000) gammas": lambda: ld.Sum(ld.Gamma(0.5, 2e-4), ld.Poisson(10_000)).tail(2.8e7),
    "sum, negative binomial count": lambda: ld.Sum(ld.Gamma(2, 1), ld.NegativeBinomial(20, 4)).tail(400),
    "sum, binomial count, three sizes": lambda: _policies().tail(150_000),
    "sum, Poisson(100) lognormals": lambda: ld.Sum(ld.Lognormal(0, 2), ld.Poisson(100)).tail(5853.1),
    "sum, terms without a mean": lambda: ld.Sum(ld.Custom(LEVY, (0, math.inf)), ld.Poisson(20)).tail(1e14),
    "lower tail, 30 gammas": lambda: ld.Sum(ld.Gamma(2, 1), 30).tail(at_most=15),
    "lower tail, 16 lognormals": lambda: ld.Sum(ld.Lognormal(0, 0.5), 16).tail(at_most=6),
    "ruin within 100 gaps": lambda: _insurer(1, ld.Exponential(1), 1.1).ruin(100, 100),
    "ruin within 1,000 gaps": lambda: _insurer(1, ld.Exponential(1), 1.1).ruin(100, 1000),
    "ruin in time, premium too low": lambda: _insurer(2, ld.Gamma(3, 3), 1.8).ruin(80, 20),
    "ruin in time, renewal": lambda: _renewal().ruin(60, 30),
    "ruin in time, MMPP": lambda: _modulated().ruin(120, 10),
    "ruin in time, Lomax": lambda: _insurer(10, ld.Lomax(2.5, 1.5), 12).ruin(300, 1),
    "endless ruin, capped Lomax": lambda: _insurer(1, ld.Layer(ld.Lomax(1.5, 1), limit=20), 2).ruin(400),
    "endless ruin, a mixture": lambda: _insurer(0.2, _mostly_small(), 1).ruin(5000),
}


def time_sizing(name: str, make: Callable[[], ld.Event]) -> None:
    """From reading the file on, and from a level of 0."""
    started = time.process_time()
    found = ld.size(make(), ONE_IN_200)
    report(f"time to size {name}, {found.value:.6g}", time.process_time() - started, f"≤ {SIZING_SECONDS}", " s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", metavar="WORD", help="only problems whose name holds this")
    parser.add_argument("--claims", type=Path, default=Path(__file__).parents[1] / "examples" / "claims.csv")
    parser.add_argument("--column", default="thousands")
    parser.add_argument("--rate", type=float, default=150)
    options = parser.parse_args()

    def claims() -> ld.Law:
        return ld.Empirical(file=options.claims, column=options.column)

    sizings: Problems = {
        "the year's claims": lambda: ld.Sum(claims(), ld.Poisson(options.rate)).tail(0),
        "the year's capital": lambda: ld.RiskModel(ld.PoissonProcess(options.rate), claims(), loading=LOADING).ruin(
            0, 1
        ),
    }
    for name, make in (sizings | PROBLEMS).items():
        if options.only not in name:
            continue
        if name in sizings:
            time_sizing(name, make)
        else:
            time_both(name, make, ESTIMATE_SECONDS)


if __name__ == "__main__":
    main()
