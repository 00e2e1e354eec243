"""Exact values of Markov models, side by side with the model checker Storm. It needs the `bench` extra.

Usage: python -m benchmarks.storm_peer [NAME ...]

Each time is the least processor time of a few runs, on one thread, from a parsed model to the value. It includes
listing the states, and leaves out compiling.
"""

import dataclasses
import math
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import stormpy
import sympy as sp

import ldtools as ld
from benchmarks.networks import PROBLEMS
from ldtools.models.markov.chain import Question
from ldtools.models.markov.conditions import AllOf, Comparison, Condition
from ldtools.models.markov.enumeration.states import MAX_STATES, WIDEST, explore
from ldtools.models.markov.model import question_of

LARGEST = ("tandem-4", "breakdowns", "tandem-near-equal", "sirs")  # of those whose states are finite
RUNS = 7
MOST_FOR_DIRECT = 20_000  # states; on tandem-4 it had not finished after a minute


def _formula(question: Question, expression: sp.Expr) -> str:
    valued = expression.subs(dict(zip(question.chain.parameters, map(sp.nsimplify, question.values), strict=True)))
    names = {variable: sp.Symbol(f"v{k}") for k, variable in enumerate(question.chain.variables)}
    return str(valued.subs(names)).replace("Min", "min").replace("Max", "max")


def _condition(question: Question, condition: Condition) -> str:
    if isinstance(condition, Comparison):
        return f"({_formula(question, condition.difference)} {condition.relation.replace('==', '=')} 0)"
    joint, if_empty = (" & ", "true") if isinstance(condition, AllOf) else (" | ", "false")
    return f"({joint.join(_condition(question, part) for part in condition.parts) or if_empty})"


def _program(question: Question, states: np.ndarray) -> str:
    """In the PRISM language, with the tightest bounds. Storm lists no state beyond the end of a path."""
    bounds = zip(states.min(axis=0), states.max(axis=0), question.start, strict=True)
    lines = [f"v{k}: [{low:.0f}..{high:.0f}] init {start:.0f};" for k, (low, high, start) in enumerate(bounds)]
    goes_on = f"!{_condition(question, question.target)} & !{_condition(question, question.before)}"
    for move in question.chain.moves:
        rate = _formula(question, move.rate)
        news = (f"(v{k}' = {_formula(question, question.chain.variables[k] + amount)})" for k, amount in move.changes)
        lines.append(f"[] {goes_on} & {_condition(question, move.when)} & {rate} > 0 -> {rate}: {' & '.join(news)};")
    return "\n".join(["ctmc", "module model", *lines, "endmodule"])


def _environments() -> dict[str, Any]:
    """Storm's default, which is sound; its direct solver; and its plain iteration, which bounds no error."""
    choices = stormpy.environments
    direct, plain = stormpy.Environment(), stormpy.Environment()
    direct.solver().force_soundness = True
    direct.solver().set_linear_equation_solver_type(choices.EquationSolverType.EIGEN)
    plain.solver().set_linear_equation_solver_type(choices.EquationSolverType.NATIVE)
    plain.solver().native().method = choices.NativeLinearEquationSolverMethod.GAUSS_SEIDEL
    return {"sound": choices.sound(), "plain iteration": plain, "direct": direct}


def _timed(solve: Callable[[], Any], truth: float) -> str:
    seconds = math.inf
    for _ in range(RUNS):
        started = time.process_time()
        value = float(solve())
        if (seconds := min(seconds, time.process_time() - started)) > 2:
            break
    return f"{seconds:.3f} s, off by {abs(value / truth - 1):.0e}"


def _compare(name: str) -> None:
    event, truth = PROBLEMS[name]
    question = question_of(event)
    region = explore(question, np.full(2 * question.start.size + 1, WIDEST), MAX_STATES)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "model.prism")).write_text(_program(question, question.start + region.offsets))
        program = stormpy.parse_prism_program(str(path), prism_compatibility=True)
    window = f"<={question.closes}" if question.closes < math.inf else ""
    properties = stormpy.parse_properties(f"P=? [F{window} {_condition(question, question.target)}]", program)

    def by_storm(environment: Any) -> float:
        model = stormpy.build_model(program, properties)
        result = stormpy.model_checking(model, properties[0], only_initial_states=True, environment=environment)
        return result.get_value(model.initial_states[0])

    ld.exact(event)
    print(f"{name}, {region.size:,} states")
    print("    ours:", _timed(lambda: ld.exact(dataclasses.replace(event)).probability, truth), flush=True)
    for setting, environment in _environments().items():
        if setting == "direct" and region.size > MOST_FOR_DIRECT:
            continue
        print(f"    Storm, {setting}:", _timed(lambda chosen=environment: by_storm(chosen), truth), flush=True)


if __name__ == "__main__":
    for problem in sys.argv[1:] or LARGEST:
        _compare(problem)
