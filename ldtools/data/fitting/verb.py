"""The `fit` verb."""

from dataclasses import replace
from typing import Any

from ldtools.core.description import fields_of, flag, optional, positive, require
from ldtools.core.origin import Origin, with_origin
from ldtools.data.empirical import Empirical
from ldtools.data.fitting.result import Candidate, Fit, Ranking
from ldtools.errors import InputError, unknown
from ldtools.numerics.isolation import isolated


@isolated
def fit(
    data: Any,
    column: str | int | None = None,
    *,
    arrivals: bool = False,
    family: str = "auto",
    period: float | None = None,
    **reading: Any,
) -> Fit:
    """Fit laws to values, or arrival processes to gaps or times, and rank them.

    Parameters
    ----------
    data : array_like, path-like, data frame or Empirical
    column : str or int, optional
        The column of a file or a frame.
    arrivals : bool, default False
        Whether to fit processes, to gaps between arrivals in their order.
    family : str, default "auto"
        One family to fit; the manual lists them.
    period : float, optional
        Of a periodic rate of arrivals, in the unit of the gaps. By default it is sought in the data.
    **reading
        The other keys of `Empirical`, such as ``timestamps=True`` for arrival times.

    Returns
    -------
    Fit

    Notes
    -----
    The fits are by maximum likelihood, and are compared as in Schwarz, "Estimating the dimension of a model".
    """
    sample = _sample(data, reading if column is None else {"column": column, **reading})
    period = require("period", period, optional(positive))
    ranking = _ranking(sample, require("arrivals", arrivals, flag), family, period)
    warnings = sample.remarks + ranking.warnings
    candidates = tuple(_remembering(each, sample, warnings) for each in ranking.candidates)
    return Fit(sample, candidates, ranking.notes + candidates[0].notes, warnings + candidates[0].warnings, period)


def _remembering(candidate: Candidate, sample: Empirical, warnings: tuple[str, ...]) -> Candidate:
    origin = Origin(sample, candidate.refit, warnings + candidate.warnings)
    return replace(candidate, model=with_origin(candidate.model, origin))


def _sample(data: Any, reading: dict[str, Any]) -> Empirical:
    keys = {field.name for field in fields_of(Empirical)} - {"values", "file"}
    if strangers := reading.keys() - keys:
        raise unknown("key", min(strangers), keys)
    if not isinstance(data, Empirical):
        return Empirical(data, **reading)
    if reading:
        raise InputError("the data has been read already; give this key to Empirical", next(iter(reading)))
    return data


def _ranking(sample: Empirical, arrivals: bool, family: str, period: float | None) -> Ranking:
    # The fits are imported here, since SciPy's optimisers would slow every start.
    if arrivals:
        from ldtools.data.fitting.arrivals import rank_processes

        return rank_processes(sample.observations, family, period)
    if period is not None:
        raise InputError("is for a fit of arrivals", "period")
    from ldtools.data.fitting.laws import rank_laws

    return rank_laws(sample.observations, family)
