"""The plans. One twist is tried first, and if a pilot run shows that it is not enough, all the ways are mixed."""

import contextlib
import dataclasses
import itertools
import math

import numpy as np

from estimators.plan import CRUDE_GUARANTEE, NO_CHANGE, Job, Plan, require_affordable
from estimators.samplers import alias
from estimators.schemes.clusters import worth
from estimators.schemes.clusters.caps import MATTERS, NO_CAP, USUAL_LEVERAGE, Cap, caps_of
from estimators.schemes.clusters.flow import HEAP_SIZE
from estimators.schemes.clusters.refusals import refuses_clusters, refuses_other_arrivals, refuses_rate
from estimators.schemes.clusters.scales import landmarks
from estimators.schemes.clusters.summary import twisted_figures
from estimators.schemes.clusters.tables import tilted_batches, twisted
from estimators.schemes.clusters.warp import warp_for
from estimators.schemes.clusters.worth import Worth
from estimators.schemes.guided import Drawn, guided, padded
from estimators.schemes.mixture import Mixture
from estimators.schemes.risk import tables
from estimators.schemes.risk import ways as plain
from estimators.schemes.risk.clustered import kernel, timeline, ways
from estimators.schemes.risk.clustered.late import late_ruin
from estimators.schemes.risk.clustered.timeline import Timeline
from estimators.schemes.risk.clustered.ways import Claims, Kind, Way
from ldtools.arrivals import PoissonProcess
from ldtools.core.methods import Method, NotForThis
from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.models.risk.horizon.chernoff import problem_of
from ldtools.models.risk.model import RiskModel, Ruin
from ldtools.numerics.arrays import TINY, Array, exp, floats, log, log_sum

_DRAWS_A_CLAIM = 6
_LONG_WARM_UP = 3e4  # claims; an earlier ruin is then likelier, and a pilot run would take seconds to show it
_MOST_BIAS = 0.02  # twice the error that a run aims at by default
_CLUSTERS = "claims are tilted by the twist, and arrive in a cluster process with the twisted rate and offspring"
_POISSON = "claims are tilted by the twist, and their rate is multiplied by the rate factor"
_MIXTURE = (
    "each path follows one of several twists, for different times of ruin and sizes of the largest claim, and is "
    "weighed against their mixture; the figures are those of the commonest, at time 0"
)


def _refuses_crude(event: Ruin) -> str | None:
    if math.isinf(event.horizon):
        return NotForThis("it needs a finite horizon")
    return refuses_other_arrivals(event.model.arrivals)


class _Setting:
    """The claims' cells are those for Poisson arrivals with the same mean, under which ruin is at least as rare."""

    def __init__(self, event: Ruin, latest: float) -> None:
        model = event.model
        self.event, self.ends = event, timeline.ends_of(event, latest)
        self.rough = timeline.rough(event, self.ends)
        grid = self.rough.grid
        by_bin = worth.epochs(grid, worth.solve(grid, np.zeros((1, grid.bins))))[0]
        epochs = float(by_bin[self.rough.times[:-1] < latest].sum())
        if not 0 < epochs < math.inf:
            raise NoMethodError("the clusters grow too fast to be simulated up to the horizon")
        poisson = PoissonProcess(rate=epochs / latest, batch=model.arrivals.batch)
        problem = problem_of(RiskModel(poisson, model.claims, model.premium_rate).ruin(event.capital, latest))
        self.table = tables.claims_table(problem)
        self.claims = Claims(event, plain.ClaimCells(self.table.points, self.table.log_masses), latest)
        span = None if model.premium_rate else measure.common_span([model.claims])
        self.barrier = tables.past_ties(event.capital, span, problem.most_reserve)

    def under(self, cap: Cap, bins: Timeline) -> tuple[Claims, Timeline]:
        """The same, for arrivals with that cap."""
        if cap == NO_CAP:
            return self.claims, bins
        model = self.event.model
        capped = RiskModel(cap.on(model.arrivals), model.claims, model.premium_rate)
        event = capped.ruin(self.event.capital, self.event.horizon)
        return Claims(event, self.claims.cells, float(self.ends[-1])), Timeline(event, bins.times)


def _twisted_arrivals(claims: Claims, bins: Timeline, ends: Array, kappas: Array) -> tuple[Array, Worth, Array, Array]:
    """By way: an epoch's reward, the worth, a batch's mean size, and the mean number of claims in each bin."""
    rewards = claims.per_epoch(kappas)
    found = worth.solve(bins.grid, bins.until(ends, rewards))
    if not np.isfinite(found.child).all():
        raise NoMethodError("the clusters grow too fast for their twist to be found")
    sizes = claims.batch.kappa(kappas, 1) if claims.batch else np.ones(ends.size)
    return rewards, found, sizes, worth.epochs(bins.grid, found) * sizes[:, None]


class _Mixture(Mixture):
    def __init__(self, setting: _Setting, bins: Timeline, chosen: list[Way]) -> None:
        claims, table, event = setting.claims, setting.table, setting.event
        self.bins, self.chosen = bins, chosen
        ends = floats([way.kind.end for way in chosen])
        kappas = floats([claims.kappa(way.kind, floats([way.twist]))[0] for way in chosen])
        parts = []
        for cap, places in itertools.groupby(range(len(chosen)), key=lambda way: chosen[way].cap):
            group = list(places)
            parts.append(_twisted_arrivals(*setting.under(cap, bins), ends[group], kappas[group]))
        rewards, worths, sizes, claims_by_bin = zip(*parts, strict=True)
        self.rewards, self.sizes, by_bin = map(np.concatenate, (rewards, sizes, claims_by_bin))
        self.worth = worth.joined(worths)
        caps = [way.cap for way in chosen]
        is_in_time = bins.times[:-1] < ends[:, None]
        centres = np.where(is_in_time, bins.grid.clusters.rate * exp(self.worth.centre) * bins.grid.widths, 0.0)
        # Without a twist it is plain simulation, in which a path may be empty.
        is_twisted = [way.twist > 0 for way in chosen]
        self.chances_of_any = np.where(is_twisted, np.maximum(-np.expm1(-centres.sum(axis=1)), TINY), 1.0)
        self.counts = np.where(is_in_time, by_bin, 0.0) / self.chances_of_any[:, None]

        ratios = floats([self._claim_ratios(setting, *parts) for parts in zip(chosen, self.counts, strict=True)])
        self.mean_claims = exp(table.log_masses + ratios) @ table.points
        steps = floats([self._steps(event, way) for way in range(len(chosen))])
        require_affordable(steps.min())
        super().__init__(steps)

        cells, _ = guided(table.log_masses, ratios[:, None])
        insurer = kernel.Insurer(
            barrier=setting.barrier,
            premium=float(claims.premium),
            has_batches=claims.batch is not None,
            batches=tilted_batches(claims.batch, kappas[:, None], caps),
            claims=Drawn(cells, table.first.astype(np.int64), table.piece_count.astype(np.int64), table.pieces),
        )
        arrivals = twisted(bins.grid, self.worth, caps=caps)
        self.arguments = arrivals, warp_for(event.model.arrivals, bins.times), insurer
        self.ends = bins.grid.edges[bins.times.searchsorted(ends)]

    @staticmethod
    def _claim_ratios(setting: _Setting, way: Way, counts: Array) -> Array:
        chance = ways.large_chance(setting.claims, way.kind, counts.sum())
        return tables.claim_ratios(setting.table, plain.Way(way.twist, 0.0, way.log_bound, way.kind.large, chance))

    def claims_to_warm_up(self, event: Ruin, way: int) -> float:
        """Before a loss sets in. A cascade's rate rises by at most the centres' rate in each generation."""
        clusters, size = self.bins.grid.clusters, self.sizes[way]
        generation = float(np.median([0.0, *landmarks(clusters.delay)]))
        break_even = event.model.premium_rate / (self.mean_claims[way] * size)  # epochs in a unit of time
        centres = clusters.rate * math.exp(self.worth.centre[way, 0])
        generations = max(break_even / centres, 1.0) if clusters.cascade else 1.0
        return 2 * generations * generation * break_even * size

    def _steps(self, event: Ruin, way: int) -> float:
        """Roughly the draws of a path, which ends when its mean claims have used up the reserve."""
        clusters, premium, mean_claim = self.bins.grid.clusters, event.model.premium_rate, self.mean_claims[way]
        if math.isinf(self.chosen[way].kind.end):
            _, (epoch_rate,) = clusters.psi(self.rewards[way : way + 1])
            gain = mean_claim - premium / (epoch_rate * self.sizes[way])  # of the loss, for each claim
            count = event.capital / gain + self.claims_to_warm_up(event, way) if gain > 0 else math.inf
        else:
            finite = np.isfinite(self.bins.times)
            so_far = np.append(0.0, np.cumsum(self.counts[way]))[finite]
            losses = np.maximum.accumulate(so_far * mean_claim - premium * self.bins.times[finite])
            count = np.interp(event.capital + mean_claim, losses, so_far)
        hidden = 0.0 if clusters.count_centres else 1 / clusters.offspring.mean  # centres for each arrival
        return _DRAWS_A_CLAIM * (count + self.sizes[way]) * (1 + hidden)

    def job(self, chances: Array, columns: int = 1) -> Job:
        shares = kernel.Shares(alias.slots(log(chances)), log(chances), self.ends, self.chances_of_any)
        steps = chances @ self.steps + chances.size
        return Job(kernel.paths, (*self.arguments, shares), steps, columns, scratch=padded(chances.size) + HEAP_SIZE)

    def figures(self, way: int) -> dict[str, float]:
        twist = {"twist": self.chosen[way].twist}
        if not self.bins.grid.clusters.offspring.mean:
            return twist | {"rate_factor": math.exp(self.rewards[way])}
        return twist | twisted_figures(self.bins.grid, self.worth, way, time_bin=0)


def _capped_ways(setting: _Setting, mixture: _Mixture) -> list[Way]:
    """Those that matter, if a pilot run finds far less than the bounds allow. With heavy claims it always does."""
    model = setting.event.model
    if model.claims.heavy_tailed or not (caps := caps_of(model.arrivals)):
        return []
    hits, size = mixture.pilot(mixture.even, 0)
    log_mean = float(log_sum(hits[:, 0])) - math.log(size) if len(hits) else -math.inf
    if max(way.log_bound for way in mixture.chosen[1:]) < log_mean + math.log(USUAL_LEVERAGE):
        return []
    ends = np.intersect1d(setting.ends, mixture.bins.times)
    found = [way for cap in caps for way in ways.capped_ways(*setting.under(cap, mixture.bins), ends, cap)]
    boosted = [way for cap in caps for way in ways.boosted_ways(setting.claims, mixture.bins, ends, cap)]
    return [way for way in found if way.log_bound > log_mean - MATTERS] + boosted


def _unbiased_plan(event: Ruin, latest: float) -> Plan:
    setting = _Setting(event, latest)
    claims, to_horizon = setting.claims, floats([event.horizon])
    if not event.model.claims.heavy_tailed:
        bins = timeline.fine(event, to_horizon)
        way = ways.one_twist(claims, bins)
        alone = _Mixture(setting, bins, [way])
        is_slow = math.isinf(event.horizon) and alone.claims_to_warm_up(event, 0) > _LONG_WARM_UP
        if not is_slow and alone.is_enough(way.log_bound):
            change = _CLUSTERS if bins.grid.clusters.offspring.mean else _POISSON
            return Plan(alone.job(np.ones(1)), change, "unbiased", settings=alone.figures(0))
    kinds = ways.kinds_that_matter(claims, setting.rough, setting.ends)
    bins = timeline.fine(event, np.append([kind.end for kind in kinds], to_horizon))
    mixture = _Mixture(setting, bins, [ways.one_twist(claims, bins), *ways.calibrated(claims, bins, kinds)])
    if capped := _capped_ways(setting, mixture):
        mixture = _Mixture(setting, bins, [*mixture.chosen, *capped])
    chances = mixture.best_chances()
    settings = mixture.figures(int(chances.argmax())) | {"twists": chances.size}
    return Plan(mixture.job(chances), _MIXTURE, "unbiased", settings=settings)


def _plan(event: Ruin) -> Plan:
    """Where no twist brings a late ruin, it is left out, and its share is the bias.

    That is so with heavy-tailed claims, and with centres so rare that even twisted ones cannot outrun the premium.
    """
    late = late_ruin(event)
    if late.time >= event.horizon:
        return _unbiased_plan(event, late.time)
    if not event.model.claims.heavy_tailed:
        with contextlib.suppress(NoMethodError):
            return _unbiased_plan(event, late.time)
    missed = f"ruin after time {late.time:.3g} is left out, and is about {late.share:.2g} of all ruin"
    if late.share > _MOST_BIAS:
        raise NoMethodError(f"a path cannot be followed for long enough: {missed}; give a horizon")
    return dataclasses.replace(
        _unbiased_plan(dataclasses.replace(event, horizon=late.time), late.time),
        guarantee="unbiased up to the horizon",
        bias=late.share,
        notes=(missed,),
    )


def _crude(event: Ruin) -> Plan:
    setting = _Setting(event, late_ruin(event).time)
    untwisted = _Mixture(setting, setting.rough, [Way(Kind(event.horizon), twist=0.0, log_bound=0.0)])
    return Plan(untwisted.job(np.ones(1)), NO_CHANGE, CRUDE_GUARANTEE, crude=True)


TWISTED_CLUSTERS = Method("twisted-clusters", Ruin, _plan, lambda event: refuses_clusters(event.model.arrivals))
TWISTED_RATE = Method("twisted-rate", Ruin, _plan, lambda event: refuses_rate(event.model.arrivals))
CRUDE_CLUSTERS = Method("crude", Ruin, _crude, _refuses_crude, automatic=False)
