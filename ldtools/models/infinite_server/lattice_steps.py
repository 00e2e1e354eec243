"""The inner loop of the recursion on a grid, compiled for long horizons. No gap may be 0."""

from typing import NamedTuple

from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel


class Terms(NamedTuple):
    """The recursion's terms that are not 0, one entry each."""

    state: Array  # whose h it adds to
    row: Array  # of the history, from the oldest step that is remembered
    channel: Array
    weight: Array


class Channels(NamedTuple):
    state: Array
    arrives: Array


@Kernel
def advance(h: Array, history: Array, marks: Array, terms: Terms, channels: Channels, memory: int) -> None:
    """Add the terms to h, step by step, and append each step's ζh to the history. `marks` is ζ − 1."""
    steps, _, pairs = h.shape
    for k in range(steps):
        for term in range(len(terms.weight)):
            total = h[k, terms.state[term]]
            earlier = history[k + terms.row[term], terms.channel[term]]
            for pair in range(pairs):
                total[pair] += terms.weight[term] * earlier[pair]
        for channel in range(len(channels.state)):
            for pair in range(pairs):
                mark = marks[k, pair] if channels.arrives[channel] else 0j
                history[memory + k, channel, pair] = h[k, channels.state[channel], pair] * (1 + mark)
