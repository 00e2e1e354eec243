"""Exponential draws by Marsaglia and Tsang, "The ziggurat method for generating random variables"."""

import math

import numpy as np

from estimators.samplers.bits import Stream, index, uniform, word
from ldtools.numerics.compiler import inlined

_TAIL = 7.69711747013104972  # where the tail starts, for 256 layers of equal area
_AREA = (_TAIL + 1) * math.exp(-_TAIL)


def _edges() -> list[float]:
    edges = [_TAIL + 1, _TAIL]
    while len(edges) < 256:
        edges.append(-math.log(math.exp(-edges[-1]) + _AREA / edges[-1]))
    return [*edges, 0.0]


_EDGES = np.array(_edges())
_HEIGHTS = np.exp(-_EDGES)
_SCALES = _EDGES * 2.0**-53


@inlined
def exponential(stream: Stream) -> float:
    offset = 0.0
    while True:
        bits = word(stream)
        layer = bits & index(255)
        x = float(np.int64(bits >> index(11))) * _SCALES[layer]
        if x < _EDGES[layer + index(1)]:
            return offset + x
        if layer == 0:
            offset += _TAIL  # the tail is memoryless
        elif _HEIGHTS[layer] + uniform(stream) * (_HEIGHTS[layer + index(1)] - _HEIGHTS[layer]) < math.exp(-x):
            return offset + x
