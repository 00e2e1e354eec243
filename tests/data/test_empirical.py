import numpy as np
import pytest
from scipy import stats

import estimators as est
import ldtools as ld
from tests.support import assert_estimates, assert_exact

VALUES = [1.5, 22.25, 1234.5]
CLEAN = "year,Loss (€)\n1990,1.5\n1991,22.25\n1992,1234.5\n"


def read(tmp_path, content, **options):
    (path := tmp_path / "data.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return list(ld.Empirical(file=path, **options).observations)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Fire losses, 1990 to 1992\n\n" + CLEAN,
        CLEAN.replace("\n", "\n,\n\n"),
        CLEAN.upper(),
        CLEAN.replace(",", " , "),
        CLEAN.replace("1234.5", '"1,234.5"'),
        "# exported\nloss\n1,5\n22,25\n1 234,5",
        "year   loss\n1990   1.5\n1991  22.25\n1992  1.2345e3\n",
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    assert read(tmp_path, content, column="loss") == VALUES


@pytest.mark.parametrize(
    "content, options",
    [
        ("1.5\n22.25\n1234.5\n", {}),
        ("loss\n1,5\n22,25\n1234,5\n", {}),
        (CLEAN, {"column": 2}),
        ("1,5\n22,25\n1234,5\n", {"decimal": ","}),
    ],
)
def test_files_without_a_column_name(tmp_path, content, options):
    assert read(tmp_path, content, **options) == VALUES


@pytest.mark.parametrize(
    "content, options, message",
    [
        (CLEAN.replace("22.25", "open"), {"column": "loss"}, "line 3: 'open' is not a number"),
        (CLEAN.replace("22.25", "inf"), {"column": "loss"}, "line 3: 'inf' is not a finite"),
        (CLEAN.replace("22.25", "22,25"), {"column": "loss"}, "line 3: it has 3 cells"),
        (CLEAN + "Total,1258.25\n", {"column": "loss"}, "line 5: it looks like a total"),
        ("a;loss\n1;1.234\n2;5.678\n", {"column": "loss"}, "line 2: .* decimals or thousands"),
        ("1,5\n2,5\n", {}, "one number or two"),
        (CLEAN, {"column": "yaer"}, "did you mean 'year'"),
        (CLEAN, {}, "column: is needed"),
        ("loss\n1\n#####\n", {"column": "loss"}, "line 3: '#####' is not a number"),
        ("loss\n", {"column": "loss"}, "no values"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, content, options, message):
    with pytest.raises(ld.InputError, match=message):
        read(tmp_path, content, **options)


def test_timestamps(tmp_path):
    assert read(tmp_path, "t\n0.1\n0.4\n0.4\n1\n", timestamps=True) == [0.3, 0, 0.6]
    dates = "t\n2024-02-28 12:00\n2024-03-01T00:00\n"
    assert read(tmp_path, dates, timestamps=True, time_unit="d") == [1.5]
    assert list(ld.Empirical(np.array(["2024-01-01", "2024-01-02"], "M8[D]"), timestamps=True).observations) == [86400]


def test_a_data_file_is_found_beside_its_problem_file(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "x.csv").write_text("x\n0\n1\n1\n1\n")
    model = "[model]\nkind='sum'\ncount=50\nterm={law='empirical', file='in\\x.csv', column='x'}\n"
    (tmp_path / "p.toml").write_text(model + "[event]\nkind='tail'\nabove=47\n")
    assert_exact(ld.load(tmp_path / "p.toml"), stats.binom(50, 0.75).sf(47))


def test_data_with_a_known_answer():
    coin = ld.Sum(ld.Empirical([0.1, 0.3]), 100).tail(26)
    assert_exact(coin, stats.binom(100, 0.5).sf(80))
    assert_estimates(coin, stats.binom(100, 0.5).sf(80))
    assert_exact(ld.SingleServerQueue(ld.PoissonProcess(0.9), ld.Empirical([1, 1])).wait(50), "2.9640999239e-5")


def test_many_quantiles_of_a_law_give_its_answers():
    quantiles = stats.uniform(0, 2).ppf((np.arange(50_000) + 0.5) / 50_000)
    data = ld.Empirical(np.random.default_rng(1).permutation(quantiles))
    occupancy = ld.InfiniteServerQueue(ld.RenewalProcess(data), ld.Exponential(0.05)).occupancy(45, 60)
    assert_exact(occupancy, "1.0464142436e-10", rtol=1e-3)
    assert_estimates(occupancy, "1.0464142436e-10")
    for make in (
        lambda law: ld.SingleServerQueue(ld.RenewalProcess(law), ld.Gamma(2, 3)).wait(10),
        lambda law: ld.RiskModel(ld.PoissonProcess(1), law, 1.3).ruin(30),
        lambda law: ld.InfiniteServerQueue(ld.RenewalProcess(ld.Gamma(2, 20)), law).occupancy(30),
    ):
        truth = ld.exact(make(ld.Uniform(0, 2))).probability
        assert_exact(make(data), truth, rtol=1e-5)
        assert not assert_estimates(make(data), truth).warnings


def test_results_say_when_they_rest_on_the_largest_few():
    claims = ld.Empirical(stats.pareto(1.5).ppf((np.arange(500) + 0.5) / 500))
    event = ld.RiskModel(ld.PoissonProcess(1), claims, 4).ruin(500)
    result = est.validate(event, rng=1)
    assert result.agree and result.estimate.trustworthy
    for part in (result.approximate, result.exact, result.estimate, ld.rate(event)):
        assert "rests on the 3 largest of 500" in part.warnings[0]
    assert "only impossible within the data" in ld.exact(ld.Sum(claims, 2).tail(1e4)).warnings[0]
