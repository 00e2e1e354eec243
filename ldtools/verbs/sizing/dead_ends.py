"""Why a search has no answer, in the user's terms."""

from ldtools.errors import InputError, LdtoolsError, NoMethodError, UnstableError
from ldtools.verbs.sizing.trials import Trial, Trials

_ENOUGH_TRIALS = 5  # fewer equal probabilities among refusals show only where the solver applies


class NoValueError(NoMethodError):
    """No value is the answer, so another solver would do no better."""


def is_invalid(trials: Trials, value: float | None) -> bool:
    return value is not None and isinstance(trials.failures.get(value), InputError)


def _verdict(trials: Trials, trial: Trial) -> str:
    key = trials.dial.key
    if trial.is_safe:
        return f"every value of {key} that was tried meets the target, so it sets no limit"
    return f"no value of {key} that was tried meets the target"


def no_effect(trials: Trials) -> LdtoolsError:
    """The scan found no two probabilities that differ."""
    key, made = trials.dial.key, trials.in_order()
    if trials.refusals and sum(trial.is_computed for trial in made) < _ENOUGH_TRIALS:
        return trials.refusals[0]
    if made and all(trial.is_unstable for trial in made):
        first = next(iter(trials.made.values()))
        return UnstableError(f"no value of {key} makes the model stable; at {first.value:.6g}, {first.answer.cause}")
    if len(made) < 2:
        why = next(iter(trials.failures.values()), "no other value is valid")
        return InputError(f"{key} cannot be changed by itself: {why}", "over")
    stays = f"the probability is {made[0]} from {made[0].value:.6g} to {made[-1].value:.6g}"
    reason = "" if made[0].is_computed or made[0].is_unstable else f", as {made[0].answer.notes[0]}"
    return InputError(f"{key} has no effect that can be seen: {stays}{reason}", "over")


def turned(trials: Trials) -> NoValueError:
    best = min(trials.made.values(), key=lambda trial: abs(trial.excess))
    extreme = "highest" if best.is_safe else "lowest"
    turn = f"the probability is not monotone, and is {extreme} near {best.value:.6g}, where it is {best}"
    return NoValueError(f"{_verdict(trials, best)}: {turn}")


def levelled_off(trials: Trials, path: list[Trial]) -> NoValueError:
    last = path[-1]
    first = next(trial for trial in path if not trial.differs_from(last))
    flat = f"the probability levels off at {last}, from {first.value:.6g} to {last.value:.6g}"
    return NoValueError(f"{_verdict(trials, last)}: {flat}")


def ended(trials: Trials, last: Trial, barrier: float | None) -> LdtoolsError:
    """There is no value beyond `last`; `barrier` is the next that was tried, if any."""
    if all(trial.is_unstable for trial in trials.made.values()):
        return last.answer
    reached = f"the probability is {last} at {last.value:.10g}"
    if barrier is None:
        return NoValueError(f"{_verdict(trials, last)}: {reached}, which is as far as it goes")
    failure = trials.failures[barrier]
    if isinstance(failure, NoMethodError):
        return failure
    if trials.dial.is_level:
        return InputError(f"no valid level is that safe; the next one fails with: {failure}", "probability")
    return NoValueError(f"{_verdict(trials, last)}: {reached}, and beyond that {failure}")
