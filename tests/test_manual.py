"""The README and the manual: their examples run, and their tables are true."""

import re
import shlex
import shutil
import sys

import pytest
import sympy as sp
import typer

import estimators as est
import ldtools as ld
from benchmarks import networks
from estimators import schemes
from estimators.cli import app, main
from ldtools.arrivals import PROCESSES
from ldtools.core.description import fields_of
from ldtools.laws import LAWS
from ldtools.models import EVENTS, FAMILIES
from tests.schemes.splitting.cases import POISSON as STEPPED
from tests.support import BURSTY, EXAMPLES, H2, ROOT

# A timing, the leading digit of a rounding error, and an estimate's noise, which a library's rounding can change.
VARYING = re.compile(
    r"[\d.]+ s\)|(?<=  )\d(?=e-1\d  )|(?<=estimate     \d\.)\d+|(?<=%     )[+-]\d\.\d\d%|[\d,]+ samples"
)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def rows(page, heading):
    """The cells of the first table under a heading."""
    text = (ROOT / "docs" / page).read_text(encoding="utf-8").partition(f"## {heading}\n")[2]
    lines = re.search(r"(^\|.*\n)+", text, re.MULTILINE)[0].splitlines()[2:]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]


def quoted(cell):
    return re.findall(r"`([^`]+)`", cell)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for target in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / target).exists(), target
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "sh":  # setting up and testing are left to .ci/run
            for command in re.findall(r"(?:^|/)(ldtools .*)", code, re.MULTILINE):
                monkeypatch.setattr(sys, "argv", shlex.split(command))
                with pytest.raises(SystemExit) as stopped:
                    main()
                assert stopped.value.code == 0, command
        elif language == "text":  # the last command's output, apart from what varies by machine
            assert VARYING.sub("", code) in VARYING.sub("", capsys.readouterr().out)
        else:
            name, _, content = code.partition("\n")
            (tmp_path / name.removeprefix("# ")).write_text(content)


class CumulantOnly(ld.ArrivalProcess):
    def gap_cumulant(self, theta):
        return -2 * sp.log(1 - theta)


class Alternating(ld.ArrivalProcess):
    def transitions(self):
        return [ld.Transition(0, 1, 1, ld.Gamma(1.5, 1)), ld.Transition(1, 0, 1, ld.Gamma(2.5, 1))]


POISSON, RENEWAL = ld.PoissonProcess(0.5), ld.RenewalProcess(ld.Uniform(1, 3))
MARKOV, AR1 = ld.MMPP(BURSTY.generator, [0.25, 1.25]), ld.AR1Process(0.2, ld.Exponential(0.4))
SMOOTH = ld.RenewalProcess(ld.Gamma(2.5, 0.5))
LIGHT, HEAVY = ld.Gamma(2, 2), ld.Weibull(0.5, 0.5)


def occupancy(arrivals, time=11):
    return [ld.InfiniteServerQueue(arrivals, ld.Exponential(0.2)).occupancy(4 if arrivals is RENEWAL else 9, time)]


def work(arrivals, service, kinds):
    queue = ld.SingleServerQueue(arrivals, service)
    events = {"backlog": queue.backlog, "wait": queue.wait, "ruin": ld.RiskModel(arrivals, service, 1).ruin}
    return [events[kind](10) for kind in kinds.split()] + [queue.response(10)] * ("wait" in kinds)


def in_time(claims, *processes):
    return [ld.RiskModel(arrivals, claims, 1).ruin(10, horizon=5) for arrivals in processes]


PROBLEMS = {
    "sum, light": lambda: [ld.Sum(LIGHT, 5).tail(20)],
    "sum, heavy": lambda: [ld.Sum(HEAVY, 5).tail(200)],
    "random sum or lower tail, light on that side": lambda: [ld.Sum(LIGHT, ld.Poisson(5)).tail(at_most=1)],
    "random sum, heavy terms or count": lambda: [ld.Sum(HEAVY, ld.Poisson(5)).tail(50)],
    "occupancy, Poisson": lambda: occupancy(POISSON),
    "occupancy, renewal": lambda: occupancy(RENEWAL),
    "occupancy, Markov or semi-Markov": lambda: occupancy(MARKOV) + occupancy(Alternating()),
    "occupancy, steady state": lambda: occupancy(ld.RenewalProcess(H2), float("inf")),
    "occupancy, time-varying": lambda: occupancy(ld.TimeVaryingProcess("t/10")),
    "occupancy, time-varying, batches": lambda: occupancy(ld.TimeVaryingProcess("t/20", batch=ld.Poisson(2))),
    "occupancy or count, clusters": lambda: occupancy(ld.HawkesProcess(0.3, 0.4, LIGHT), float("inf")),
    "count, renewal or Markov": lambda: [RENEWAL.count(7, 11), MARKOV.count(20, 11)],
    "occupancy, AR(1)": lambda: occupancy(AR1),
    "occupancy, cumulant only": lambda: occupancy(CumulantOnly()),
    "first passage": lambda: [ld.BirthDeath("0.5", "x", 30).first_passage(30, (2, 3))],
    "backlog or wait, exponential service, renewal": lambda: work(RENEWAL, ld.Exponential(1), "backlog wait"),
    "backlog or wait, AR(1)": lambda: work(AR1, LIGHT, "backlog wait"),
    "backlog, wait or ruin, light, Poisson": lambda: work(POISSON, LIGHT, "backlog wait ruin"),
    "backlog, wait or ruin, light, Markov": lambda: work(MARKOV, LIGHT, "backlog wait ruin"),
    "backlog, wait or ruin, light, renewal": lambda: work(RENEWAL, LIGHT, "backlog wait ruin"),
    "backlog, wait or ruin, light, semi-Markov": lambda: work(Alternating(), LIGHT, "backlog wait ruin"),
    "backlog, wait or ruin, light, cumulant only": lambda: work(CumulantOnly(), LIGHT, "backlog wait ruin"),
    "ruin, AR(1), with or without a horizon": lambda: work(AR1, LIGHT, "ruin") + in_time(LIGHT, AR1),
    "wait or ruin, heavy, Poisson": lambda: work(POISSON, HEAVY, "wait ruin"),
    "wait or ruin, heavy, renewal": lambda: work(SMOOTH, HEAVY, "wait"),
    "wait or ruin, power tail of shape up to 2.2, renewal": lambda: work(SMOOTH, ld.Lomax(2, 1), "ruin"),
    "wait or ruin, heavy, Markov": lambda: work(MARKOV, HEAVY, "wait ruin"),
    "wait or ruin, heavy, semi-Markov": lambda: work(Alternating(), HEAVY, "ruin"),
    "ruin within a horizon, light": lambda: in_time(LIGHT, POISSON, Alternating()),
    "ruin within a horizon, claims on a lattice, phases": lambda: in_time(ld.Poisson(2), POISSON),
    "ruin within a horizon, heavy": lambda: in_time(HEAVY, MARKOV),
    "ruin within a horizon, time-varying, light": lambda: in_time(LIGHT, ld.TimeVaryingProcess("t/5")),
    "ruin within a horizon, time-varying, heavy": lambda: in_time(HEAVY, ld.TimeVaryingProcess("t/5")),
    "ruin, clusters, light": lambda: work(ld.HawkesProcess(0.3, 0.4, ld.Exponential(2)), LIGHT, "ruin"),
    "ruin within a horizon, cumulant only": lambda: in_time(LIGHT, CumulantOnly()),
    "backlog, heavy, renewal": lambda: work(SMOOTH, HEAVY, "backlog"),
    "backlog, heavy, Markov": lambda: work(MARKOV, HEAVY, "backlog"),
    "occupancy or ruin, simulated without a cumulant": lambda: occupancy(STEPPED) + in_time(LIGHT, STEPPED),
    "queue, simulated without a cumulant": lambda: [ld.Queue(STEPPED, LIGHT, 2, 5).loss()],
    "queue, exponential service, Poisson": lambda: [ld.Queue(POISSON, ld.Exponential(0.2), 4, 20).loss()],
    "queue, exponential service, renewal": lambda: [ld.Queue(RENEWAL, ld.Exponential(0.2), 4).wait(20)],
    "queue, phases, few servers": lambda: [ld.Queue(MARKOV, ld.Gamma(2, 0.7), 2).backlog(60)],
    "queue, Poisson, fixed service, endless room": lambda: [ld.Queue(POISSON, ld.Deterministic(4), 3).wait(30)],
    "queue, Poisson, any service, no room": lambda: [ld.Queue(POISSON, HEAVY, 9, 0).loss()],
    "queue, Poisson, heavy, one server, finite room": lambda: [ld.Queue(POISSON, HEAVY, 1, 40).loss()],
    "queue, heavy, several servers": lambda: [ld.Queue(POISSON, HEAVY, 2).wait(30)],
    "backlog or wait, light, clusters": lambda: work(ld.HawkesProcess(0.4, 0.1, LIGHT), LIGHT, "backlog"),
    "queue, exponential service, clusters": lambda: [
        ld.Queue(ld.HawkesProcess(1, 0.5, LIGHT), ld.Exponential(1), 20, 0).loss()
    ],
    "Markov model": lambda: [networks.tandem(1, [3, 2], 10)],
}


@pytest.mark.parametrize("row", rows("methods.md", "What covers which model"), ids=lambda row: row[0])
def test_the_coverage_table(row):
    problem, *names, guarantee = row
    for event in PROBLEMS[problem]():
        for answer, name in zip((ld.approximate, lambda e: ld.exact(e, digits=2), est.generate), names, strict=True):
            if name == "–":
                with pytest.raises(ld.NoMethodError):
                    answer(event)
            else:
                assert [(found := answer(event)).method] == quoted(name), event
        assert not guarantee or re.sub(r" \(.*?\)", "", found.to_dict()["guarantee"]).startswith(guarantee)


@pytest.mark.parametrize(
    "heading, methods",
    [
        ("Approximations", [method for family in FAMILIES for method in family.approximations]),
        ("Exact routes", [method for family in FAMILIES for method in family.exact_routes]),
        ("Estimators", [method for family in schemes.FAMILIES for method in family.methods]),
    ],
)
def test_every_method_is_listed(heading, methods):
    assert {quoted(row[0])[0] for row in rows("methods.md", heading)} == {method.name for method in methods}


@pytest.mark.parametrize(
    "heading, kinds",
    [
        ("Models", EVENTS),
        ("Events", {event for events in EVENTS.values() for event in events}),
        ("Arrival processes", PROCESSES),
        ("Laws", (*LAWS, ld.Empirical)),
    ],
)
def test_every_key_is_listed(heading, kinds):
    listed = {quoted(row[0])[0]: set(quoted(row[2])) for row in rows("models.md", heading)}
    assert listed == {kind.key: {field.name for field in fields_of(kind)} - {"model"} for kind in kinds}


def test_every_flag_is_listed():
    listed = {quoted(verb)[0]: set(quoted(flags)) for verb, _, flags in rows("problem-files.md", "Verbs")}
    listed["validate"] = listed["estimate"]
    assert listed == {
        verb: {parameter.opts[0] for parameter in command.params} - {"problem", "file", "--set", "--json"}
        for verb, command in typer.main.get_command(app).commands.items()
    }
