import math

import numpy as np

from estimators.samplers.bits import initial_state, new_stream, start
from estimators.samplers.cells import draw, tabulate
from ldtools.numerics.compiler import Kernel
from tests.laws.cases import every_law, tilts


@Kernel
def _draws(state, out, pieces):
    stream = new_stream()
    start(stream, state)
    for k in range(len(out)):
        out[k] = draw(stream, pieces)


@every_law
def test_compiled_draws_follow_the_law_and_its_tilts(law, peer):
    for theta in (0.0, *tilts(law)):
        tilted, draws = law.tilted(theta), np.empty(400_000)
        _draws(initial_state(7, 0), draws, tabulate(tilted).pieces)
        x = np.quantile(draws, np.linspace(0.001, 0.999, 60))
        distance = abs((draws[:, None] > x).mean(axis=0) - np.exp(tilted.log_survival(x))).max()
        assert distance < math.sqrt(math.log(2e6) / 2 / draws.size)  # Dvoretzky-Kiefer-Wolfowitz, 1e-6 false alarms
