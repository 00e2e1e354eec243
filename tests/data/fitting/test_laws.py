"""Fits of laws, against the laws that made the data and against SciPy's fits."""

import json
import math
import pickle
import re
import shlex
import sys
import tomllib

import numpy as np
import pytest
from scipy import optimize, stats

import ldtools as ld
from estimators import plots
from estimators.cli import main
from ldtools.data.fitting.laws import beyond, checks, curves
from ldtools.data.fitting.laws.observed import Fitted, observe
from ldtools.data.tables import toml_of
from tests.support import SIGMAS, off_by


def draw(law, size=2000):
    return law.rvs(size, random_state=np.random.default_rng(2026))


def contaminated(size=4000):
    """Gamma values up to 4, and one time in ten a generalized Pareto one above that, with ξ = 0.5."""
    rng = np.random.default_rng(2026)
    body = stats.gamma(3).ppf(rng.uniform(0, stats.gamma(3).cdf(4), size))
    return np.where(rng.random(size) < 0.1, stats.genpareto(0.5, 4, 1).rvs(size, random_state=rng), body)


SIMPLE = {
    "exponential": stats.expon(scale=3),
    "gamma": stats.gamma(2.5),
    "lognormal": stats.lognorm(1.2),
    "weibull": stats.weibull_min(0.5),
    "lomax": stats.lomax(2.5),
    "pareto": stats.pareto(1.5),
    "generalized-pareto": stats.genpareto(0.3, 5, 1),
    "normal": stats.norm(1, 2),
    "uniform": stats.uniform(1, 2),
    "poisson": stats.poisson(3),
    "geometric": stats.geom(0.2),
    "negative-binomial": stats.nbinom(2, 0.3),
    "binomial": stats.binom(10, 0.6),
}


@pytest.mark.parametrize("family", SIMPLE)
def test_a_simple_law_wins_on_its_own_data(family):
    truth, values = SIMPLE[family], draw(SIMPLE[family])
    best = ld.fit(values).candidates[0]
    assert best.name == best.table["law"] == family
    # No law of the family is likelier, so neither is the true one. A uniform law gives up 1 for its margin.
    of_truth = (truth.logpdf if hasattr(truth, "logpdf") else truth.logpmf)(values).sum()
    assert -1 < best.log_likelihood - of_truth < SIGMAS**2


@pytest.mark.parametrize("family", ["gamma", "lognormal", "weibull", "lomax"])
def test_the_likelihood_is_that_of_scipy(family):
    values, kind = draw(SIMPLE[family]), SIMPLE[family].dist
    theirs = kind.logpdf(values, *kind.fit(values, floc=0)).sum()
    assert ld.fit(values, family=family).candidates[0].log_likelihood == pytest.approx(theirs, abs=1e-3)


def test_the_phases_of_a_mixture_are_found():
    values = draw(stats.expon(), 6000) * np.resize([1, 30, 1000], 6000)
    law = ld.fit(values).best
    assert sorted(law.rates) == pytest.approx([1e-3, 1 / 30, 1], rel=0.2)


def test_a_tail_is_found_above_a_body():
    fit = ld.fit(values := contaminated())
    body, tail = fit.best.laws
    above = values[values > tail.location]
    assert tail.location == fit.candidates[0].figures["threshold"] > 3.9
    assert fit.best.probs[1] == above.size / values.size
    assert tail.shape == pytest.approx(stats.genpareto.fit(above, floc=tail.location)[0], abs=1e-3)
    assert abs(tail.shape - 0.5) < SIGMAS * 1.5 / math.sqrt(above.size)
    below = values[values <= tail.location]
    assert len(body.values) <= 30
    assert (body.mean, body.variance) == pytest.approx((below.mean(), below.var()), rel=1e-9)


def test_the_threshold_rises_past_values_that_are_no_tail():
    bump = draw(stats.norm(10, 0.1), 1400)
    values = np.concatenate([draw(stats.uniform(0, 9), 18_000), bump, draw(stats.genpareto(0.3, 10.5, 2), 600)])
    assert ld.fit(values, family="spliced").best.laws[1].location > 10.3


def test_a_law_that_cannot_have_made_the_largest_values_is_warned_of():
    fit = ld.fit(draw(stats.pareto(1.5)), family="lognormal")
    assert "largest observations are implausible" in fit.warnings[0]
    assert any("implausible" in warning for warning in ld.exact(ld.Sum(fit.best, 2).tail(50)).warnings)


def test_a_law_that_passes_every_test_still_says_how_heavy_the_tail_may_be():
    truth = stats.fisk(4)
    fit = ld.fit(draw(truth, 400), family="lognormal")
    assert fit.best.log_survival(truth.isf(1e-6)) < math.log(1e-12)
    (warning,) = fit.warnings
    assert float(re.search("1e-6, but the data allow up to (.*?);", warning)[1]) > truth.isf(1e-6)


@pytest.mark.parametrize("shape", [-0.2, 0, 0.6])
def test_the_highest_quantile_costs_the_allowed_likelihood(shape):
    values = draw(stats.genpareto(shape), 300)
    level = beyond.highest_excess(observe(values), 1e-5)

    def cost(shape):
        return stats.genpareto.nnlf((shape, 0, level / stats.genpareto.isf(1e-5, shape)), values)

    least = stats.genpareto.nnlf(stats.genpareto.fit(values, floc=0), values)
    profile = optimize.minimize_scalar(cost, bounds=(shape - 0.2, shape + 0.5)).fun
    assert 2 * (profile - least) == pytest.approx(stats.norm.isf(0.05) ** 2, abs=0.02)


def test_the_test_of_the_tail_holds_its_level():
    """At 1%, 400 samples give over 15 alarms less than once in 150,000 times."""
    truth, rng = Fitted(ld.Exponential(1), 0, 0), np.random.default_rng(2026)
    assert sum(checks.tail_test(truth, observe(rng.exponential(size=300))).has_failed for _ in range(400)) <= 15


@pytest.mark.parametrize("unit", [1e-100, 1 / 60, 1e100])
def test_units_change_nothing(unit):
    values = contaminated(500)
    plain, scaled = ld.fit(values).candidates, ld.fit(values * unit).candidates
    assert [each.name for each in scaled] == [each.name for each in plain]
    shifted = [each.log_likelihood + values.size * math.log(unit) for each in scaled]
    assert shifted == pytest.approx([each.log_likelihood for each in plain], abs=0.01)


def test_rounding_biases_nothing():
    values = draw(stats.gamma(2), 20_000).round() / 10  # a tenth of them become 0
    law = ld.fit(values, family="gamma").best
    assert (law.shape, law.rate) == pytest.approx((2, 10), rel=0.06)


@pytest.mark.parametrize("truth, family", [(stats.lognorm(1), "lognormal"), (stats.poisson(4), "poisson")])
def test_extra_zeros_get_an_atom(truth, family):
    fit = ld.fit(np.append(draw(truth, 1500), np.zeros(500)), family=family)
    assert fit.best.laws[0] == ld.Deterministic(0)
    assert fit.best.probs[0] == pytest.approx(0.25, abs=0.015)


def test_many_values_lose_no_accuracy():
    values = draw(stats.gamma(2), 300_000)
    law = ld.fit(values, family="gamma").best
    assert law.shape == pytest.approx(stats.gamma.fit(values, floc=0)[0], rel=2e-4)  # a tenth of its standard error


def test_a_normal_law_of_positive_values_can_be_a_service_time():
    fit = ld.fit(draw(stats.norm(1, 0.2)))
    assert fit.candidates[0].name == "normal"
    assert ld.SingleServerQueue(ld.PoissonProcess(0.5), fit.best).wait(5)


@pytest.mark.parametrize(
    "values, said",
    [
        ([3, 3, 3], "ends at 3"),
        ([1.5, 2.7, 9.1], "a sample of 3"),
        ([64, 576, 1500] * 50, "ends at 1500"),
        (np.minimum(draw(stats.lognorm(1)), 5), "as if capped"),
        (draw(stats.lomax(0.5)), "no mean"),
        (np.append(draw(stats.expon()), 1000), "rests on the largest 1 of"),
        (draw(stats.norm(1e9, 1)), "the tail is a guess: this law exceeds 1000000004."),
        (draw(stats.genpareto(0.3, 5, 1)), "start abruptly"),
    ],
)
def test_awkward_data_are_fitted_and_remarked_on(values, said):
    fit = ld.fit(values)
    assert said in repr(fit)
    assert json.dumps(fit.to_dict(), allow_nan=False)


@pytest.mark.parametrize(
    "options, error, said",
    [
        ({"family": "lognormal"}, ld.NoMethodError, "negative"),
        ({"family": "spliced"}, ld.NoMethodError, "need 50 values"),
        ({"family": "lognorm"}, ld.InputError, "did you mean 'lognormal'"),
        ({"timestamp": True}, ld.InputError, "did you mean 'timestamps'"),
    ],
)
def test_refusals(options, error, said):
    with pytest.raises(error, match=said):
        ld.fit([-1.0, 0.5, 2.0, 7.0], **options)


def test_both_tables_of_the_command_load_as_the_fit(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savetxt("claims.csv", values := contaminated(1000), header="size", comments="")
    monkeypatch.setattr(sys, "argv", shlex.split("ldtools fit claims.csv --column size --json --plot fit.png"))
    with pytest.raises(SystemExit) as stopped:
        main()
    printed, fit = json.loads(capsys.readouterr().out), ld.fit(values)
    assert stopped.value.code == 0 and (tmp_path / "fit.png").exists()
    for key in ("best", "fitted"):
        model = toml_of({"kind": "sum", "count": 1, "term": printed[key]})
        (tmp_path / "sum.toml").write_text(f'model = {model}\nevent = {{ kind = "tail", above = 500 }}')
        event = pickle.loads(pickle.dumps(ld.load("sum.toml")))
        assert event.model.term == fit.best
    tail = fit.best.laws[1]
    truth = fit.best.probs[1] * stats.genpareto.sf(500, tail.shape, tail.location, tail.scale)
    assert off_by(ld.exact(event).probability, truth) < 1e-9
    assert tomllib.loads(repr(fit).splitlines()[-1].replace("best", "best =", 1)) == {"best": printed["best"]}


def test_the_pictures_show_the_data_and_the_quantiles():
    fit = ld.fit(values := draw(stats.expon(scale=3)), family="exponential")
    x, y = plots.survival(fit).lines[0].get_data()
    assert 10**y == pytest.approx([(values >= each).mean() for each in x])
    chances = curves.plotting_positions(values)[1]
    assert plots.quantiles(fit).lines[1].get_xdata() == pytest.approx(-np.log(chances) / fit.best.rate)
