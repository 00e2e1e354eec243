"""Results as users handle them: formatted, printed, pickled, and under the user's own global settings."""

import contextlib
import io
import pickle

import mpmath
import numpy as np
import pytest

import estimators as est
import ldtools as ld
from tests.running.cases import MM1
from tests.support import BURSTY, EXAMPLES


@pytest.mark.parametrize("spec", [".3e", ".2E", "g", ".4g", "12.1e", ".12f", ".1%", ">15.3e"])
def test_a_probability_formats_like_a_float(spec):
    assert format(ld.exact(MM1.backlog(40)).probability, spec) == format(0.6**41, spec)


def test_formats_beyond_floats():
    half = ld.SingleServerQueue(ld.PoissonProcess(0.1), ld.Exponential(1))
    assert f"{ld.exact(half.backlog(999)).probability:.3e}" == "1.000e-1000"
    assert f"{ld.exact(half.backlog(999)).probability:e}" == "1.000000e-1000"
    assert f"{ld.exact(MM1.backlog(9), digits=30).probability:.20e}" == "6.04661760000000000000e-03"


@pytest.mark.parametrize("name", sorted(path.name for path in EXAMPLES.glob("*.toml")))
def test_results_pickle(name):
    event = ld.load(EXAMPLES / name)
    estimator = est.generate(event)
    rate = ld.rate(event)
    for result in (rate, estimator, est.validate(estimator, samples=500, rng=1)):
        assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()
    copy = pickle.loads(pickle.dumps(rate))
    assert rate.path is None or copy.path(2.0) == rate.path(2.0)


def test_other_results_pickle():
    event = MM1.wait(3)
    assert pickle.loads(pickle.dumps(ld.rate(event))).exponent == pytest.approx(1.2)
    for result in (ld.size(event, 1e-6), est.sweep(event, "event.above", [1, 2], rng=1), est.tune(event, rng=1)):
        assert pickle.loads(pickle.dumps(result)) == result


def test_pickled_data_needs_no_file(tmp_path):
    (file := tmp_path / "data.csv").write_text("1\n2\n3\n")
    stored = pickle.dumps(ld.Empirical(file=file))
    file.unlink()
    assert pickle.loads(stored) == ld.Empirical([1, 2, 3]) != ld.Empirical([1, 2, 4])
    assert pickle.loads(stored).mean == pytest.approx(2)


@pytest.mark.parametrize("encoding", ["cp1252", "ascii", "cp437"])
def test_printing_without_greek_letters(encoding):
    estimator = est.generate(MM1.backlog(10), sensitivity=True)
    with pytest.raises(ld.InputError) as refused:
        ld.Exponential(1).tilted(2)
    console = io.TextIOWrapper(io.BytesIO(), encoding)
    with contextlib.redirect_stdout(console):
        print(estimator, estimator.run(samples=100, rng=1), est.validate(estimator, rng=1), refused.value, flush=True)
    printed = console.buffer.getvalue().decode(encoding)
    assert "kappa(twist)" in printed and "dP/d arrivals.rate" in printed and "?" not in printed


def answers():
    calls = ld.InfiniteServerQueue(BURSTY, ld.Lognormal(0, 0.5)).occupancy(25, 3)
    results = [ld.rate(calls), ld.size(MM1.wait(1), 1e-9), ld.invert_laplace(lambda s: 1 / (s + 1), 3)]
    results.append(est.generate(MM1.backlog(900), sensitivity=True).run(samples=300, rng=1))
    check = est.validate(ld.Sum(ld.Weibull(2, 1), 5).tail(40), samples=1000, rng=1)
    law = ld.Weibull(2.5, 1)
    figures = [check.standard_errors, float(law.kappa(900)), float(law.log_excess(40)), float(results[0].path(1))]
    return [result.to_dict() | {"seconds": 0} for result in results], figures


def test_the_callers_settings_change_nothing():
    plain = answers()
    with np.errstate(all="raise"), mpmath.workdps(3):
        assert answers() == plain
        assert (mpmath.mp.dps, np.geterr()["under"]) == (3, "raise")


@pytest.mark.parametrize("values", [[2], [1, 2], [1, 2, 4]])
def test_a_warning_counts_no_more_observations_than_there_are(values):
    (warning,) = ld.exact(ld.SingleServerQueue(ld.PoissonProcess(0.2), ld.Empirical(values)).wait(9)).warnings
    assert f"rests on only {len(values)} observation" in warning
