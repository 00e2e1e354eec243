"""Values of 0 among positive ones, such as claims that were closed without payment."""

import contextlib
import math
from functools import partial

from ldtools.data.fitting.laws.observed import Fitted, Fitter, Observed
from ldtools.errors import NoMethodError
from ldtools.laws import Deterministic, Mixture


def _with_atom(fitter: Fitter, data: Observed) -> Fitted:
    """The positive values decide the law, and an atom supplies the zeros that its rounding does not."""
    positive = data.part(data.values > 0)._replace(floor=data.step / 2)
    if positive.values.size < 2:
        raise NoMethodError("too few of the values differ")
    fitted = fitter(positive)
    again = partial(_with_atom, fitted.again or fitter)
    share, zeros = positive.size / data.size, data.size - positive.size
    log_weight = math.log(share) - float(fitted.law.log_survival(positive.floor))
    if log_weight >= 0 or not zeros:
        return fitter(data)
    weight = math.exp(log_weight)
    of_split = positive.size * math.log(share) + zeros * math.log((1 - share) / (data.step or 1))
    return fitted._replace(
        law=Mixture((1 - weight, weight), (Deterministic(0), fitted.law)),
        log_likelihood=fitted.log_likelihood + of_split,
        parameters=fitted.parameters + 1,
        again=again,
    )


def allowing_zeros(fitter: Fitter, data: Observed) -> Fitted:
    """Exact zeros need an atom. Rounded ones get it if it earns its parameter."""
    if data.values[0] != 0:
        return fitter(data)
    if not data.step:
        return _with_atom(fitter, data)
    fits = []
    with contextlib.suppress(NoMethodError):
        fits.append(_with_atom(fitter, data))
    try:
        fits.insert(0, fitter(data))
    except NoMethodError:
        if not fits:
            raise
    return min(fits, key=lambda fitted: fitted.schwarz(data.size))
