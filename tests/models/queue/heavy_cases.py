import pytest

import ldtools as ld

Queue, Renewal = ld.SingleServerQueue, ld.RenewalProcess
WEIBULL, LOMAX = ld.Weibull(0.5, 1), ld.Lomax(2.5, 1.5)


def weibull(load, level):
    return Queue(ld.PoissonProcess(load / 2), WEIBULL).wait(level)


# All true values here were computed independently, by transform inversion or the renewal equation.
TABLE_2 = {
    (0.25, 100): "0.00023144749623",
    (0.25, 200): "4.6237234773e-6",
    (0.25, 400): "1.6663060322e-8",
    (0.25, 800): "5.545710638e-12",
    (0.5, 100): "0.0014029180261",
    (0.5, 200): "2.5361641923e-5",
    (0.5, 400): "7.0369518072e-8",
    (0.5, 800): "2.0142989383e-11",
    (0.75, 100): "0.018972243598",
    (0.75, 200): "0.00074271413686",
    (0.75, 400): "1.7097370426e-6",
    (0.75, 800): "1.3668605626e-10",
}
CASES = {f"weibull-{load}-{level}": (weibull(load, level), truth) for (load, level), truth in TABLE_2.items()} | {
    "erlang-weibull": (Queue(Renewal(ld.Gamma(2, 0.75)), WEIBULL).wait(400), "1.0943272148e-6"),
    "lomax": (Queue(ld.PoissonProcess(0.5), LOMAX).wait(1e6), "1.8371297076e-9"),
    "erlang-lomax": (Queue(Renewal(ld.Gamma(2, 1)), LOMAX).wait(1000), "5.8362550058e-5"),
    "lognormal": (Queue(ld.PoissonProcess(0.3), ld.Lognormal(0, 1)).wait(200), "1.6802708425e-6"),
    "ruin": (ld.RiskModel(ld.PoissonProcess(1), WEIBULL, premium=4).ruin(800), "2.0142989383e-11"),
}
every_case = pytest.mark.parametrize("event, truth", CASES.values(), ids=CASES)
