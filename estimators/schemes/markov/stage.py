"""Running the kernels on a question, in any process."""

import functools
from typing import Any

from estimators.halt import Halt
from estimators.samplers import bits
from estimators.schemes.markov import steps
from estimators.schemes.markov.guide import Guide
from estimators.schemes.markov.scene import Code, Scene, branches_of
from ldtools.errors import NoMethodError
from ldtools.models.markov.chain import Question
from ldtools.models.markov.evaluation import fault_at
from ldtools.models.markov.machine_code import Function, gaps_function, moves_function
from ldtools.numerics.compiler import Kernel

NO_RETURN = (
    "a path did not come back to the typical states, so the model has no steady state, or one "
    "with several regimes that a simulation cannot weigh; try exact, or ask for reach"
)


class Stage:
    """A question with its machine code, which it keeps alive. That is compiled again in another process."""

    def __init__(self, question: Question) -> None:
        self.question = question

    def __reduce__(self) -> tuple[Any, ...]:
        return Stage, (self.question,)

    @functools.cached_property
    def _functions(self) -> tuple[Function, Function]:
        question = self.question
        return moves_function(question.chain), gaps_function(question.chain, (*branches_of(question), question.before))

    def run(self, kernel: Kernel, halt: Halt, seed: int, scene: Scene, guide: Guide, *arguments: Any) -> None:
        """The kernel takes the generator's state, the code, the scene, the guide, room to work, and the arguments."""
        functions = self._functions  # held here, in case another thread replaces them
        code = Code(*(function.address for function in functions))
        work, state = steps.new_work(scene, guide), bits.initial_state(seed, 0)
        try:
            with halt.watching(state):
                kernel(state, code, scene, guide, work, *arguments)
        except steps.Invalid:
            place = f"in the state {self.question.describe(work.spare)}"
            raise fault_at(self.question, work.spare) or NoMethodError(f"the rates overflow {place}") from None
        except steps.Absorbed:
            raise NoMethodError(
                f"the model can stop for good in the state {self.question.describe(work.spare)}, so a simulation "
                "cannot find its long-run share of time; try exact, or ask for reach"
            ) from None
        except steps.Astray:
            raise NoMethodError(NO_RETURN) from None
