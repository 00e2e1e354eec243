"""The `replay` verb."""

import math
from typing import Any

import mpmath

from estimators.replaying.blocks import FEW_EPISODES, Blocks, Spread, blocks_of, bound_from_below, drifts, spread_of
from estimators.replaying.result import Replay
from estimators.schemes import schemes_of
from estimators.schemes.recorded.trace import Replayer
from ldtools.core.description import counting, optional, require
from ldtools.core.event import Event, reduced, require_event
from ldtools.core.seeds import seed_from
from ldtools.errors import LdtoolsError, NoMethodError
from ldtools.numerics import serial
from ldtools.numerics.isolation import isolated
from ldtools.verbs.cautions import reading_remarks
from ldtools.verbs.independence import SMALL_TABLE

_CUSTOMERS = 4e6  # in all passes, by default; their noise is then far below that of a short record
_MOST_PASSES = 1000


def _replayer(event: Event) -> Replayer:
    """The event's own family goes first, since reducing a queue asks for a steady state, and a replay needs none."""
    try:
        schemes = schemes_of(event)
    except LdtoolsError:
        event = reduced(event)
        schemes = schemes_of(event)
    if schemes.replayer is None:
        raise NoMethodError("replay is for the events of a queue, an occupancy, a count and ruin")
    return schemes.replayer(event)


def _doubts(replayer: Replayer, blocks: Blocks, spread: Spread) -> list[str]:
    doubts = []
    if not blocks.share:
        doubts.append(
            f"the event never happened: the largest {replayer.quantity} was {blocks.peaks.max():.6g}. The record only "
            f"shows that its probability is below {spread.high:.2g}; to go further, fit a process with `ldtools fit "
            "--arrivals`"
        )
    elif blocks.share < 1 and FEW_EPISODES * spread.error**2 > blocks.share**2:
        doubts.append("the share rests on a few episodes, so another record may give a very different one")
    gaps = replayer.trace.data.observations
    if gaps.size > SMALL_TABLE and gaps.min() < gaps.max() and serial.is_arranged(gaps):
        doubts.append("the gaps are listed by size; a replay means nothing unless they came in that order")
    elif drifts(gaps):
        doubts.append(
            "the arrival rate drifts or swings slowly, so the share holds for this record, and that of a later one may "
            "lie well outside the interval"
        )
    return doubts


@isolated
def replay(event: Event, *, passes: int | None = None, rng: Any = None) -> Replay:
    """Run the recorded arrivals through the model, in their order, and count how often the event happens.

    Unlike every other answer, it does not take the gaps as independent. It cannot see an event that is rarer than
    the record is long.

    Parameters
    ----------
    event : ldtools.Event
        A backlog, loss, wait, response, occupancy, count or ruin. The model's arrivals are a `RenewalProcess` whose
        gaps are `Empirical`. Service times, claims or batch sizes that are data too, with one value for each arrival,
        keep their order. Any others are drawn from their law.
    passes : int, optional
        Over the record, each with new draws. By default enough for 4 million customers, and at most 1,000.
    rng : int, numpy.random.Generator or None
        The seed.

    Returns
    -------
    Replay

    Raises
    ------
    InputError
        If the arrivals are not recorded.
    NoMethodError
        For any other kind of event, or a time or horizon beyond the record.

    Notes
    -----
    The error is by batch means: Asmussen and Glynn, "Stochastic simulation: algorithms and analysis", chapter IV.
    """
    passes, seed = require("passes", passes, optional(counting)), seed_from(rng)
    replayer = _replayer(require_event(event))
    trace = replayer.trace
    enough = min(math.ceil(_CUSTOMERS / max(trace.customers, trace.gaps.size)), _MOST_PASSES)
    passes = (passes or enough) if trace.is_random else 1
    blocks = blocks_of(replayer, replayer.level, passes, seed)
    if not blocks.trials.any():
        raise NoMethodError("no customer came, as every batch was empty")
    spread = spread_of(blocks, replayer)
    if not blocks.share:
        spread = spread._replace(high=min(spread.high, bound_from_below(replayer, blocks, passes, seed)))
    return Replay(
        probability=mpmath.mpf(blocks.share),
        relative_error=spread.error / blocks.share if blocks.share else math.inf,
        interval=(mpmath.mpf(spread.low), mpmath.mpf(spread.high)),
        customers=round(trace.customers),
        largest=float(blocks.peaks.max()),
        passes=passes,
        seed=seed,
        notes=(f"the probability is a share of the {replayer.trials}", *replayer.notes, *trace.notes),
        warnings=(*replayer.warnings, *_doubts(replayer, blocks, spread), *dict.fromkeys(reading_remarks(event))),
    )
