"""Exponential draws by Marsaglia and Tsang, "The ziggurat method for generating random variables".

The area under exp(−x) is covered by layers of equal area, the lowest of which includes the tail. Layer k reaches
out to x_k, and x_k (exp(−x_(k+1)) − exp(−x_k)) is its area. A point in it below x_(k+1) is under the curve for certain.
"""

import math

import numpy as np

from estimators.samplers.bits import Stream, heed_limit, index, uniform, word
from ldtools.numerics.compiler import inlined

_LAYERS = 256
_TAIL = 7.69711747013104972  # where the tail starts; it holds for this number of layers only
_AREA = (_TAIL + 1) * math.exp(-_TAIL)


def _edges() -> list[float]:
    edges = [_TAIL + 1, _TAIL]
    while len(edges) < _LAYERS:
        edges.append(-math.log(math.exp(-edges[-1]) + _AREA / edges[-1]))
    return [*edges, 0.0]


_EDGES = np.array(_edges())
_HEIGHTS = np.exp(-_EDGES)
_SCALES = _EDGES * 2.0**-53


@inlined
def exponential(stream: Stream) -> float:
    heed_limit(stream)
    offset = 0.0
    while True:
        bits = word(stream)
        # The lowest bits choose the layer, and the upper 53 the point in it.
        layer = bits & index(_LAYERS - 1)
        x = float(np.int64(bits >> index(11))) * _SCALES[layer]
        if x < _EDGES[layer + index(1)]:
            return offset + x
        if layer == 0:
            offset += _TAIL  # the tail is memoryless
        else:
            height = _HEIGHTS[layer] + uniform(stream) * (_HEIGHTS[layer + index(1)] - _HEIGHTS[layer])
            if height < math.exp(-x):
                return offset + x
