"""What a SciPy distribution or a sympy.stats variable says about itself."""

import functools
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp

from ldtools.errors import InputError
from ldtools.laws.discrete import Table
from ldtools.laws.landmarks import LogDensity
from ldtools.numerics.arrays import Array, floats, log
from ldtools.numerics.signed_log import signed_log
from ldtools.numerics.special import Expm1, Log1p
from ldtools.numerics.symbolic import THETA, Function, X

_LEAST_PLAIN_LOG = -600  # above this a mass is far from underflow
_MAX_LISTED = 5000  # values that are kept as a table; more would be thinned like data, and leave their lattice


def _family(source: Any) -> Any:
    return getattr(source, "dist", source)


def is_discrete(source: Any) -> bool:
    if hasattr(source, "pspace"):
        return bool(source.pspace.is_Finite or source.pspace.is_Discrete)
    # SciPy's newer distributions have both methods.
    ancestors = [kind.__name__ for kind in type(source).__mro__]
    return hasattr(source, "logpmf") and (not hasattr(source, "logpdf") or "DiscreteDistribution" in ancestors)


def is_textbook(source: Any) -> bool:
    """Whether it is one of SciPy's named families, none of which hides a mode."""
    return type(_family(source)).__module__.startswith("scipy.") and type(_family(source)).__name__ != "rv_histogram"


def support(source: Any) -> tuple[float, float]:
    if hasattr(source, "pspace"):
        if source.pspace.is_Finite:
            values = _listed(source).values
            return float(values[0]), float(values[-1])
        values = source.pspace.domain.set
        return float(values.inf), float(values.sup)
    if not hasattr(source, "support"):
        raise InputError("is needed with a formula, as in [0, inf]", "support")
    try:
        low, high = map(float, source.support())
    except TypeError:
        raise InputError("must be one distribution with all its parameters, such as gamma(2)", "density") from None
    if math.isnan(low) or math.isnan(high):
        raise InputError("has parameters that SciPy does not allow", "density")
    return low, high


def quietly(method: Callable[[Array], Any]) -> LogDensity:
    """A method of SciPy's, with NaN wherever it overflows, as it may at the far points that we probe."""

    def evaluate(x: Array) -> Array:
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                return floats(method(x)) if x.size else np.empty(x.shape)
        except OverflowError:
            if x.size == 1:
                return np.full(x.shape, np.nan)
            return np.concatenate([evaluate(half) for half in np.array_split(x.ravel(), 2)]).reshape(x.shape)

    return evaluate


def _unshifted(source: Any) -> tuple[Any, float]:
    """A frozen discrete law without its `loc`, and that; SciPy finds no atom where x − loc is rounded."""
    if not hasattr(source, "kwds"):
        return source, 0.0
    count = source.dist.numargs * (not hasattr(source.dist, "xk"))
    shapes = {name: value for name, value in source.kwds.items() if name != "loc"}
    (shift,) = source.args[count:] or [source.kwds.get("loc", 0.0)]
    return source.dist(*source.args[:count], **shapes), float(shift)


def _log_pmf(source: Any, k: Array) -> Array:
    """From `pmf` where that is a double: for the binomial and its like it keeps more digits than `logpmf`."""
    logs = np.array(source.logpmf(k), float)
    plain = logs > _LEAST_PLAIN_LOG
    logs[plain] = log(source.pmf(k[plain]))
    return logs


def log_masses(source: Any) -> tuple[LogDensity, float]:
    """The log mass at shift + k as a function of whole k, and the shift."""
    if not hasattr(source, "pspace"):
        plain, shift = _unshifted(source)
        return quietly(functools.partial(_log_pmf, plain)), shift
    from sympy import stats  # slow to import, and loaded already by whoever made the variable

    formula = stats.density(source)(X).rewrite(sp.gamma)
    if formula.free_symbols - {X}:
        raise InputError("must have numbers for its parameters", "density")
    evaluate = signed_log(Function(formula, X, {}))
    return lambda k: evaluate(k)[1], 0.0


def known_kappa(source: Any) -> tuple[sp.Expr | None, dict[sp.Symbol, float]]:
    """κ, and the values of its symbols, for SciPy's Poisson, geometric and negative binomial laws."""
    name = getattr(_family(source), "name", "")
    if not (hasattr(source, "kwds") and is_textbook(source) and name in ("poisson", "geom", "nbinom")):
        return None, {}
    plain, shift = _unshifted(source)
    given = dict(zip(source.dist.shapes.split(", "), plain.args, strict=False)) | plain.kwds
    values = {sp.Symbol(key, positive=True): float(value) for key, value in given.items()}
    mu, n, p = sp.symbols("mu n p", positive=True)
    loc = sp.Symbol("loc", real=True)
    failures = -Log1p(-(1 - p) / p * Expm1(THETA))  # before the first success
    kappa = {"poisson": mu * Expm1(THETA), "geom": THETA + failures, "nbinom": n * failures}[name]
    return (kappa + loc * THETA, values | {loc: shift}) if shift else (kappa, values)


def _listed(source: Any) -> Table:
    if hasattr(source, "pspace"):
        from sympy import stats

        masses = stats.density(source)
        try:
            pairs = sorted((float(x), float(sp.log(p))) for x, p in getattr(masses, "dict", masses).items() if p != 0)
        except TypeError:
            raise InputError("must have numbers for its values and parameters", "density") from None
        return Table(*floats(pairs).T)
    if hasattr(family := _family(source), "xk"):
        _, shift = _unshifted(source)
        return Table(floats(family.xk) + shift, log(floats(family.pk)))
    function, shift = log_masses(source)
    low, high = np.rint(floats(support(source)) - shift)
    k = np.arange(low, high + 1)
    return Table(shift + k, function(k))


def table(source: Any) -> Table:
    """The atoms of a law that `is_listed`."""
    values, logs = _listed(source)
    if np.isnan(logs).any():
        raise InputError(f"has no real mass at {values[np.isnan(logs)][0]:g}", "density")
    return Table(values[logs > -np.inf], logs[logs > -np.inf])


def is_listed(source: Any) -> bool:
    """Whether a discrete law comes as a table, or has few enough values to be made one."""
    if hasattr(source, "pspace"):
        return bool(source.pspace.is_Finite)
    low, high = support(source)
    return hasattr(_family(source), "xk") or high - low < _MAX_LISTED
