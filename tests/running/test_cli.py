import functools
import json
import operator
import subprocess
import sys

import pytest

from estimators.cli import main
from tests.support import EXAMPLES

SUM, QUEUE = EXAMPLES / "sum.toml", EXAMPLES / "h2m-infinity.toml"


@pytest.fixture
def run(monkeypatch, capsys):
    def call(*words):
        monkeypatch.setattr(sys, "argv", ["ldtools", *map(str, words)])
        with pytest.raises(SystemExit) as stopped:
            main()
        shown = capsys.readouterr()
        return stopped.value.code, shown.out, shown.err

    return call


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


ESTIMATE_KEYS = "log10_probability relative_error log10_interval scv samples seconds seed method status warnings"


@pytest.mark.parametrize("problem", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
@pytest.mark.parametrize(
    "verb, keys",
    [
        ("rate", "twist exponent formulas"),
        ("approximate", "probability log10_probability method"),
        ("exact", "probability log10_probability relative_error method"),
        ("estimate --seed 1 --rtol 0.05", ESTIMATE_KEYS),
        ("validate --seed 1 --rtol 0.05", "approximate exact estimate agree"),
    ],
)
def test_every_verb_on_every_example(run, verb, keys, problem):
    status, out, err = run(*verb.split(), problem, "--json")
    assert (status, err) == (0, "") and set(keys.split()) <= set(strict(out))


@pytest.mark.parametrize(
    "verb", ["rate", "rate --latex", "approximate", "exact", "estimate --seed 1", "validate --seed 1"]
)
def test_tables_for_people(run, verb):
    status, out, _ = run(*verb.split(), SUM)
    assert status == 0 and ("kappa" if "rate" in verb else "e-10") in out


BUFFER, PASSAGE = EXAMPLES / "buffer.toml", EXAMPLES / "first-passage.toml"


@pytest.mark.parametrize(
    "words, path, expected",
    [
        (["size", BUFFER, "--probability", "1e-12"], ["level"], 54),
        (["size", BUFFER, "--probability", "0.5%", "--over", "arrivals.rate"], ["value"], 0.005 ** (1 / 41)),
        (["rate", BUFFER, "--twist", "0.3"], ["cost_exponent"], 0.0453),
        (["estimate", BUFFER, "--seed", 1, "--sensitivity"], ["sensitivity", "arrivals.rate", "value"], 41 * 0.6**40),
        (["estimate", BUFFER, "--seed", 1, "--levels", "10:30:10"], ["levels", 2, "level"], 30),
        (["estimate", BUFFER, "--seed", 1, "--twist", 0.38], ["log10_probability"], -9.0958),
        (["estimate", SUM, "--seed", 1, "--accuracy", 0.01, 0.05], ["cost", "samples"], 10.9 * 196**2),
        (["tune", BUFFER, "--seed", 1], ["twist"], 0.4),
        (["exact", PASSAGE, "--digits", 12, "--mean", "--set", "event.level=1"], ["mean", "value"], 1 / 250),
        (
            ["sweep", BUFFER, "--over", "event.above=0:2:1", "--answers", "exact"],
            ["points", 2, "exact", "probability"],
            0.216,
        ),
    ],
)
def test_flags(run, words, path, expected):
    status, out, _ = run(*words, "--json")
    assert status == 0 and float(functools.reduce(operator.getitem, path, strict(out))) == pytest.approx(
        expected, rel=0.05
    )
    assert run(*words)[0] == 0


@pytest.mark.parametrize("words", ["rate", "exact", "estimate --seed 1", "sweep --over event.above=1,5 --csv"])
def test_plots_are_written(run, tmp_path, words):
    assert run(*words.split(), BUFFER, "--plot", tmp_path / "p.png")[0] == 0
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    assert run(*words.split(), BUFFER, "--plot", tmp_path / "none" / "p.png")[:2] == (2, "")


@pytest.mark.parametrize("flags", ["", "--over service.rate", "--over service.rate --method simulation --seed 1"])
def test_sizing_draws_its_picture(run, tmp_path, flags):
    assert run("size", BUFFER, "--probability", "1/200", *flags.split(), "--plot", tmp_path / "p.svg")[0] == 0
    assert "target 0.005" in (tmp_path / "p.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize("key, value", [("arrivals.rate", 0.5), ("model.service.rate", 20)])
def test_sizing_starts_from_an_unstable_file(run, key, value):
    overloaded = [BUFFER, "--set", "model.arrivals.rate=10", "--set", "event.above=2"]
    status, out, _ = run("size", *overloaded, "--probability", "1 in 8", "--over", key, "--json")
    assert (status, strict(out)["value"], strict(out)["level"]) == (0, pytest.approx(value), 2)


@pytest.mark.parametrize("words", ["exact", "size --probability 1%", "size --probability 1% --over above"])
def test_nothing_else_takes_an_unstable_file(run, words):
    status, _, err = run(*words.split(), BUFFER, "--set", "model.arrivals.rate=10")
    assert status == 2 and "the load is 10" in err


def test_sizing_on_unfinished_estimates_exits_1(run):
    flags = ["--over", "service.rate", "--method", "simulation", "--rtol", 1e-7, "--max-seconds", 0.05, "--json"]
    status, out, _ = run("size", BUFFER, "--probability", 1e-6, "--seed", 1, *flags)
    assert status == 1 and strict(out)["warnings"]


def test_the_headline_value(run):
    assert strict(run("exact", QUEUE, "--json")[1])["probability"].startswith("2.535431992")


def test_impossible_event_has_null_logarithm(run):
    status, out, _ = run("validate", SUM, "--json", "--set", "model.term={law='uniform', low=0, high=1}")
    assert status == 0 and strict(out)["exact"]["log10_probability"] is None


@pytest.mark.parametrize("flags", ["--method crude --samples 1000", "--rtol 1e-6 --samples 2000"])
def test_no_trustworthy_answer_exits_1(run, flags):
    status, out, _ = run("estimate", SUM, "--json", *flags.split())
    assert status == 1 and strict(out)["warnings"]


@pytest.mark.parametrize(
    "override, message",
    [
        ("model.service.rte=1", "model.service: unknown key 'rte'; did you mean 'rate'?"),
        ("model.service.law=exponental", "did you mean 'exponential'?"),
        ("model.kind=infinite_server", "did you mean 'infinite-server'?"),
        ("model.service.rate=-1", "model.service.rate: must be positive"),
        ("model.service.rate=nan", "model.service.rate: must be a number, not NaN"),
        ("model.service.rate=true", "must be a number"),
        ("model.service.rate=fast", "must be a number, not 'fast'"),
        ("model.service=3", "model.service: must be a law"),
        ("model.service={law='gamma', shape=2}", "needs the key 'rate'"),
        ("model.arrivals.gaps.probs=[0.8, 0.3]", "model.arrivals.gaps.probs: probabilities must sum to 1"),
        ("model.arrivals.gaps.rates=[1]", "has 1 entries, but probs has 2"),
        ("model.arrivals={process='mmpp', generator=[[-1, 2], [1, -1]], rates=[1, 2]}", "row 1 sums to 1"),
        ("model.arrivals={process='mmpp', generator=[[0, 0], [1, -1]], rates=[1, 2]}", "never leads to"),
        (
            "model.arrivals.batch={law='uniform', low=0, high=2}",
            "model.arrivals.batch: must be a law on 0, 1",
        ),
        (
            "model.service={law='normal', mean=5, sd=1}",
            "model.service: must be a law that cannot be negative",
        ),
        ("model.sources=2.5", "must be a whole number"),
        ("event.time=-1", "event.time: must not be negative"),
        ("event.kind=tail", "unknown kind 'tail'"),
        ("evnt.above=3", "did you mean 'event'?"),
        ("above", "expected KEY=VALUE"),
    ],
)
def test_bad_input_exits_2_with_one_message(run, override, message):
    status, out, err = run("exact", QUEUE, "--set", override)
    assert (status, out, err.count("\n")) == (2, "", 1) and message in err


@pytest.mark.parametrize("flags", ["--rtol -1", "--samples 0", "--seed -1", "--workers 0", "--method crud"])
def test_bad_flags_exit_2(run, flags):
    status, _, err = run("estimate", SUM, *flags.split())
    assert status == 2 and flags.split()[0][2:] in err


@pytest.mark.parametrize(
    "content, message",
    [
        (None, "no such file"),
        (b"", "no [model] table"),
        (b"[model\n", "line 1"),
        (b"\x89PNG\0\1\2\3" * 9, "not a text file"),
    ],
)
def test_missing_and_broken_files(run, tmp_path, content, message):
    if content is not None:
        (tmp_path / "p.toml").write_bytes(content)
    status, _, err = run("exact", tmp_path / "p.toml")
    assert status == 2 and message in err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_problem_file_saved_on_windows(run, tmp_path, encoding):
    (tmp_path / "p.toml").write_bytes(("# café\n" + SUM.read_text()).replace("\n", "\r\n").encode(encoding))
    assert run("exact", tmp_path / "p.toml") == run("exact", SUM)


@pytest.mark.parametrize(
    "module, unwanted",
    [("estimators.cli", "sympy numpy numba"), ("ldtools", "numba estimators polars scipy.integrate scipy.optimize")],
)
def test_imports_stay_light(module, unwanted):
    code = f"import sys, {module}; sys.exit(any(name in sys.modules for name in {unwanted.split()}))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("words", [["exact"], ["size", SUM], ["sweep", SUM]])
def test_required_arguments_are_enforced(run, words):
    status, _, err = run(*words)
    assert status == 2 and "Missing" in err
