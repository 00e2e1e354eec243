"""Finding the twist that minimises the variance from pilot runs, without solving for it."""

from dataclasses import dataclass
from typing import Any

from estimators import runner
from estimators.schemes import FAMILIES, schemes_of
from estimators.schemes.pilot import best_twist
from ldtools.core.description import counting, require
from ldtools.core.event import Event, foregone, level_of, reduced
from ldtools.core.results import Result, Rows, finite
from ldtools.errors import InputError, NoMethodError
from ldtools.numerics.isolation import isolated

_MAX_ROUNDS = 200  # a round of a sum gains one decade, so this reaches about 1e-200
_MAX_SAMPLES = 10**7  # a pilot run is held in memory


@dataclass(frozen=True, repr=False)
class Tuning(Result):
    """A twist found by simulation; pass it to `generate` as ``twist``.

    Attributes
    ----------
    twist : float
    scv : float
        Of one replication at that twist, as the last pilot run predicts it.
    rounds : tuple of (level, twist)
        The level of each pilot run, and the twist that it gave.
    seed : int
    """

    twist: float
    scv: float
    rounds: tuple[tuple[float, float], ...]
    seed: int

    def _rows(self) -> Rows:
        rows = [("twist", f"{self.twist:.6g}"), ("predicted SCV", f"{self.scv:.3g}"), ("seed", str(self.seed))]
        return rows + [
            (f"pilot {'below' if twist < 0 else 'above'} {level:.6g}", f"{twist:.6g}") for level, twist in self.rounds
        ]

    def to_dict(self) -> dict[str, Any]:
        rounds = [{"level": level, "twist": twist} for level, twist in self.rounds]
        return {"twist": self.twist, "scv": finite(self.scv), "rounds": rounds, "seed": self.seed}


@isolated
def tune(event: Event, samples: int = 20_000, rng: Any = None) -> Tuning:
    """Find the exponential twist with the least variance, by the stochastic counterpart.

    Pilot runs start untwisted at a low level. Each reweighs its own paths to estimate the variance at
    every other twist, and hands the best to the next run, at a higher level.

    Parameters
    ----------
    event : ldtools.Event
        A sum's tail, a backlog, a wait or a response, with light tails.
    samples : int, default 20000
        Replications in each pilot run.
    rng : int, numpy.random.Generator or None

    Returns
    -------
    Tuning

    Notes
    -----
    Algorithm 2.1 and section 7.2 of Kriman and Rubinstein, "Polynomial time algorithms for estimation
    of rare events in queueing models".
    """
    known, seed = foregone(event), runner.seed_from(rng)
    if not 100 <= (size := require("samples", samples, counting)) <= _MAX_SAMPLES:
        raise InputError(f"must be between 100 and {_MAX_SAMPLES:,}, not {size}", "samples")
    if known is not None:
        raise NoMethodError(f"there is nothing to tune, as {known.reason}")
    event = reduced(event)
    if (pilot := schemes_of(event).pilot) is None:
        kinds = ", ".join(kind.key for family in FAMILIES if family.pilot for kind in family.events)
        raise NoMethodError(f"tuning covers only these events: {kinds}")
    if (reason := pilot.refusal(event)) is not None:
        raise NoMethodError(reason)
    goal = level_of(event)
    twist, rounds = 0.0, []
    for number in range(_MAX_ROUNDS):
        run = pilot.run(event, twist, seed, number, size)
        twist, scv = best_twist(run, twist, size)
        rounds.append((run.level, twist))
        # The first run at the event's level was drawn at a twist made for a lower one.
        if [level for level, _ in rounds[-2:]] == [goal] * 2:
            return Tuning(twist, scv, tuple(rounds), seed)
    raise NoMethodError(f"{_MAX_ROUNDS} pilot runs did not reach the level")
