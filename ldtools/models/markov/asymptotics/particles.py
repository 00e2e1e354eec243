"""What a run of twisted particles says of an event, where no smooth path does or one needs checking."""

from typing import Any

import numpy as np

from ldtools.errors import NoMethodError
from ldtools.models.markov.asymptotics.fluid import Fluid
from ldtools.models.markov.asymptotics.memory import tried_once

_MOST_CHECKED = 200  # states of one sample path


@tried_once
def survey_of(event: Any) -> Any:
    """Its seed is fixed, so an event always gets the same answer."""
    # With `size`, the only place where the mathematics calls on simulation; the import contracts list it.
    from estimators.schemes.markov.survey import survey

    return survey(event)


def sound_survey_of(event: Any) -> Any:
    """One that is fit to overrule another answer."""
    if doubts := survey_of(event).doubts:
        raise NoMethodError(doubts[0])
    return survey_of(event)


def share_at_edges(fluid: Fluid, survey: Any) -> float:
    """Of the sample paths' time, the share that they spend where the chain differs from the fluid."""
    shares = []
    for times, states in survey.samples:
        moments = np.linspace(times[0], times[-1], _MOST_CHECKED, endpoint=False)
        shares.append(1 - fluid.agrees(states[np.searchsorted(times, moments, "right") - 1]).mean())
    return float(np.mean(shares)) if shares else 0.0
