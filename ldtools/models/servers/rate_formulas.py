"""The formulas that are shown with a rate: those of one server with `servers` as the drain, and the cost of filling."""

import sympy as sp

from ldtools.arrivals.cluster import clusters_of
from ldtools.laws import formulas
from ldtools.models.queue.rate_formulas import ROOT, Shown, of_walk
from ldtools.models.queue.workload import workload_of
from ldtools.models.servers import climbs
from ldtools.models.servers.model import Loss, Queue, QueueBacklog, QueueEvent, QueueResponse
from ldtools.models.servers.routes import Route, Way
from ldtools.numerics.symbolic import THETA, Formula, named

SERVERS, OFFERED, CUSTOMERS, WAIT, ROOM, ABOVE = sp.symbols("servers a n u waiting_room above", positive=True)
FILLED, BLOCKED, AGE, TILT = sp.symbols("m k s eta", positive=True)
EXPONENT = sp.Symbol("exponent")


def _of_fill(queue: Queue, route: Route) -> Shown:
    """I(m), the exponent of m customers in the infinite-server queue."""
    cost = named("I", FILLED)
    values = {FILLED: route.fill.customers, OFFERED: queue.offered_load}
    if workload_of(queue).is_poisson:
        return Shown({"infinite_server": Formula(cost, FILLED * sp.log(FILLED / OFFERED) - FILLED + OFFERED)}, values)
    reward = sp.log(1 + (sp.exp(THETA) - 1) * named("Fbar", AGE))
    shown = {
        "psi": queue.arrivals.formulas["psi"],
        "v": Formula(named("v", THETA), sp.Integral(named("psi_N", reward), (AGE, 0, sp.oo)), False),
        "infinite_server": Formula(cost, named("sup_theta", THETA * FILLED - named("v", THETA)), False),
    }
    if clusters_of(queue.arrivals):  # the occupancy's own cumulant, which depends on the delays too
        shown["v"] = Formula(named("v", THETA), sp.log(named("E", sp.exp(THETA * sp.Symbol("occupancy")))), False)
    return Shown(shown, queue.arrivals.symbol_values | values)


def _of_climb(queue: Queue, route: Route, counts: bool) -> tuple[Shown, sp.Expr]:
    """What the climb rests on, and its cost."""
    level = CUSTOMERS if counts else WAIT
    shown = Shown({}, {})
    per_customer = sp.S.Zero
    if found := climbs.root(queue):
        shown = of_walk(workload_of(queue), found.twist)
        per_customer = named("kappa_service", ROOT)
        shown.formulas["backlog_decay_rate"] = Formula(sp.Symbol("backlog_decay_rate"), per_customer)
    if route.way is Way.SLOW:
        departed = sp.log(named("E", sp.exp(-TILT * named("departures", WAIT))))
        shown.parameters[ROOM] = queue.waiting_room
        return shown, per_customer * (ROOM - 1) + named("sup_eta", -TILT * (ROOM - 1) - SERVERS * departed)
    if found:
        shown.formulas["wait_decay_rate"] = Formula(sp.Symbol("wait_decay_rate"), SERVERS * ROOT)
    if route.way is Way.CLIMB:
        from_full = per_customer * (CUSTOMERS - SERVERS) if counts else SERVERS * ROOT * WAIT
        head_start = per_customer * (FILLED - SERVERS) if route.fill.customers > queue.servers else 0
        return shown, sp.factor_terms(sp.expand(from_full - head_start))
    if route.way is Way.BLOCKED and queue.service.heavy_tailed:
        shown = _of_big_jumps(queue, counts)
    return shown, -sp.log(named("P_climb", level))


def _of_big_jumps(queue: Queue, counts: bool) -> Shown:
    """The order of the probability at a high level."""
    mean = sp.Symbol("mean_service", positive=True)
    overlap = ((CUSTOMERS - SERVERS) * mean if counts else OFFERED * WAIT) / (OFFERED - SERVERS + BLOCKED)
    shown = formulas.of_heavy_tail(queue.service)
    shown["long_services"] = Formula(BLOCKED, SERVERS + 1 - sp.ceiling(OFFERED))
    chance = (OFFERED * named("Fbar_I", overlap)) ** BLOCKED / sp.factorial(BLOCKED)
    shown["asymptotics"] = Formula(named("P", CUSTOMERS if counts else WAIT), chance)
    values = {BLOCKED: climbs.fewest_blocked(queue), OFFERED: queue.offered_load, mean: queue.service.mean}
    return Shown(shown, queue.service.symbol_values | values)


def of_route(event: QueueEvent, route: Route) -> Shown:
    queue = event.model
    counts = isinstance(event, Loss | QueueBacklog)
    parts, exponent = [], sp.S.Zero
    if route.way in (Way.CLIMB, Way.RARE_SERVICES, Way.BLOCKED, Way.SLOW):
        climb, exponent = _of_climb(queue, route, counts)
        parts += [climb, Shown({}, {SERVERS: queue.servers, CUSTOMERS if counts else WAIT: route.level})]
    if route.way is Way.BOUNDED:
        return Shown({}, {})
    if route.fill.exponent:
        parts.append(_of_fill(queue, route))
        exponent += named("I", FILLED)
    if isinstance(event, QueueResponse):
        waits = route.way is not Way.OWN_SERVICE
        exponent -= sp.log(named("Fbar", ABOVE - WAIT if waits else ABOVE))
        parts.append(Shown({}, {ABOVE: event.above} | ({WAIT: route.level} if waits else {})))
    shown = {name: formula for part in parts for name, formula in part.formulas.items()}
    values = {symbol: value for part in parts for symbol, value in part.parameters.items()}
    closed = route.way not in (Way.RARE_SERVICES, Way.BLOCKED, Way.SLOW)
    return Shown(shown | {"exponent": Formula(EXPONENT, exponent, closed)}, values)
