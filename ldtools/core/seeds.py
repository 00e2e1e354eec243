"""Seeds that a result can print."""

from typing import Any

import numpy as np

from ldtools.errors import InputError


def seed_from(rng: Any) -> int:
    """An integer that stands for `rng`; a generator is advanced, as in SciPy."""
    if isinstance(rng, int | np.integer) and not isinstance(rng, bool) and rng >= 0:
        return int(rng)
    try:
        return int(np.random.default_rng(rng).integers(2**53))  # small enough for any JSON reader
    except (TypeError, ValueError):
        raise InputError(f"must be a whole number from 0 up, or a NumPy generator, not {rng!r}", "seed") from None
