"""A twisted path of the customers who will still be there at the end."""

import numpy as np

from estimators.schemes.clusters.sketch import twisted_epochs
from estimators.schemes.infinite_server.clustered.past import Past, carried, whole_past
from estimators.schemes.infinite_server.clustered.window import window_of
from estimators.schemes.sketch import Path, Random, Span, drawer
from ldtools.models.infinite_server.model import Occupancy
from ldtools.numerics.arrays import exp, floats


def sample_path(event: Occupancy, span: Span, rng: Random) -> Path:
    start, end = span
    whole, twist = whole_past(event)
    window = window_of(whole, twist)
    past = Past(event, window.ages, window.steady)
    twist, found = carried(past, twist)
    times, bins = twisted_epochs(past.grid, end - past.ages / event.model.speed, found, rng)

    (rewards,) = past.customer_rewards(floats([twist]))
    sizes = np.ones(bins.size, int)
    if batch := event.model.arrivals.batch:
        draw_size = drawer(batch, [rewards.min(), rewards.max()], rng)
        sizes = np.array([int(draw_size(reward)) for reward in rewards[bins]], int)
    chances = np.minimum(exp(past.log_stays + twist - rewards), 1.0)
    stayers = np.append(start, np.maximum(times, start).repeat(rng.binomial(sizes, chances[bins])))
    return stayers, np.arange(stayers.size, dtype=float)
