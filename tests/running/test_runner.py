import math
import warnings

import mpmath
import numpy as np
import pytest

import estimators as est
import ldtools as ld
from estimators import diagnostics
from estimators.tally import Tally

EVENT = ld.Sum(ld.Exponential(1), 20).tail(60)


def digits(result):
    return result.probability, result.relative_error, result.samples, result.hits


def test_the_seed_alone_fixes_the_result():
    estimator = est.generate(EVENT)
    first = estimator.run(rng=5, workers=1)
    assert digits(estimator.run(rng=5, workers=3)) == digits(first)
    assert digits(estimator.run(rng=6)) != digits(first)


@pytest.mark.parametrize("rng", [None, np.random.default_rng(1)])
def test_the_reported_seed_repeats_the_run(rng):
    first = est.generate(EVENT).run(samples=5000, rng=rng)
    assert digits(est.generate(EVENT).run(samples=5000, rng=first.seed)) == digits(first)


def test_stopping_rules():
    estimator = est.generate(EVENT)
    assert estimator.run(rtol=0.02, rng=1).relative_error <= 0.02
    fixed = estimator.run(samples=40_001, rng=1)
    assert (fixed.samples, fixed.status) == (40_001, "completed")
    for limit in ({"samples": 5000}, {"max_seconds": 0.01}):
        spent = estimator.run(rtol=1e-7, rng=1, **limit)
        assert spent.status == "budget-spent" and spent.warnings and not spent.trustworthy


def test_no_hits_is_not_zero():
    result = est.generate(EVENT, "crude").run(samples=3000, rng=1)
    assert result.probability is None and result.status == "no-hits" and result.warnings
    assert result.interval == (0, pytest.approx(1e-3))


def test_a_few_large_weights_are_called_out():
    result = est.generate(EVENT, twist=0.87).run(samples=20_000, rng=1)
    assert result.status == "unreliable" and "not reliable" in result.warnings[0]


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_keeps_what_there_is(monkeypatch, ctrl_c, workers):
    checks, has_converged = iter(range(10**9)), diagnostics.has_converged

    def interrupt_soon(*arguments):
        if next(checks) == 3:
            ctrl_c()
        return has_converged(*arguments)

    monkeypatch.setattr(diagnostics, "has_converged", interrupt_soon)
    result = est.generate(EVENT).run(rtol=1e-9, rng=1, workers=workers)
    assert result.status == "interrupted" and result.hits > 1000 and "interrupted" in result.warnings[-1]


def test_progress_goes_to_standard_error(capsys, clock):
    clock.a_reading = 1.0
    est.generate(EVENT).run(samples=50_000, progress=True)
    shown = capsys.readouterr()
    assert "relative error" in shown.err and not shown.out


def test_tallies_merge_to_the_moments_of_the_whole():
    values = np.random.default_rng(0).lognormal(size=(300, 2)) * (np.arange(300) >= 100)[:, None]
    with np.errstate(divide="ignore"):
        parts = [Tally.of(np.log(part) - 5000, 2) for part in np.split(values, 3)]
    total = parts[0] + parts[1] + parts[2]
    unit = np.exp(total.peak + 5000)
    assert total.mean * unit == pytest.approx(values.mean(axis=0))
    assert total.cross * np.outer(unit, unit) / 299 == pytest.approx(np.cov(values.T))
    assert total.square == pytest.approx(total.cross.diagonal()) and list(total.hits) == [200, 200]


def test_an_estimator_explains_itself():
    text = repr(est.generate(EVENT))
    assert "change of measure" in text and "guarantee" in text and "0.666667" in text


def test_validate_notices_a_wrong_value(monkeypatch):
    truth = ld.exact(EVENT)
    assert est.validate(EVENT, rng=1).agree
    monkeypatch.setattr(ld, "exact", lambda event: ld.Exact(truth.probability * 1.1, 1e-12, "spoilt"))
    assert est.validate(EVENT, rng=1).agree is False


def test_global_state_is_left_alone():
    before = mpmath.mp.dps, np.random.get_state()[1].tobytes(), list(warnings.filters), np.geterr()  # noqa: NPY002
    result = est.validate(EVENT)
    ld.exact(EVENT, digits=30)
    assert before == (mpmath.mp.dps, np.random.get_state()[1].tobytes(), warnings.filters, np.geterr())  # noqa: NPY002
    assert type(result.exact.probability) is mpmath.mpf and math.isfinite(result.estimate.log10_probability)
