"""Bad input, and events that need no computing."""

import math

import pytest

import estimators as est
import ldtools as ld
from tests.support import SIGMAS

POISSON, MEMORYLESS = ld.PoissonProcess(10), ld.Exponential(1)
TICKS = ld.RenewalProcess(ld.Deterministic(1 / 3))
TENS = ld.RenewalProcess(ld.Deterministic(5), batch=ld.Deterministic(10))
UP_TO_ONE = ld.Uniform(0, 1)
VERBS = [ld.rate, ld.approximate, ld.exact, est.generate]


@pytest.mark.parametrize(
    "keys, cause",
    [
        ({"servers": 0}, "servers: must be positive"),
        ({"servers": 2.5}, "servers: must be a whole number"),
        ({"servers": 10_001}, "servers: must be at most 10,000"),
        ({"waiting_room": -1}, "waiting_room: must not be negative"),
        ({"waiting_room": 0.5}, "waiting_room: must be a whole number"),
    ],
)
def test_bad_sizes(keys, cause):
    with pytest.raises(ld.InputError, match=cause):
        ld.Queue(POISSON, MEMORYLESS, **keys)


@pytest.mark.parametrize("verb", VERBS)
@pytest.mark.parametrize("servers", [1, 4, 10])
def test_an_overload_says_how_many_servers_would_do(verb, servers):
    with pytest.raises(ld.InputError, match="at least 11 servers"):
        verb(ld.Queue(POISSON, MEMORYLESS, servers).wait(1))


FOREGONE = {
    "an endless room": (ld.Queue(POISSON, MEMORYLESS, 11).loss(), 0),
    "no room to wait in": (ld.Queue(POISSON, MEMORYLESS, 3, 0).wait(0), 0),
    "more than fit": (ld.Queue(POISSON, MEMORYLESS, 3, 2).backlog(5), 0),
    "a negative wait": (ld.Queue(POISSON, MEMORYLESS, 3, 2).wait(-1), 1),
    "two rounds of service": (ld.Queue(POISSON, UP_TO_ONE, 3, 6).wait(2), 0),
    "and the own one": (ld.Queue(POISSON, UP_TO_ONE, 3, 6).response(3), 0),
    "less than any service": (ld.Queue(POISSON, ld.Uniform(1, 2), 3, 6).response(1), 1),
    "one leaves as the next comes": (ld.Queue(TICKS, ld.Deterministic(1), 3, 0).loss(), 0),
    "who then finds two": (ld.Queue(TICKS, ld.Deterministic(1), 4).backlog(2), 0),
    "a batch is gone before the next": (ld.Queue(TENS, UP_TO_ONE, 3).wait(4), 0),
    "so nobody is found": (ld.Queue(TENS, UP_TO_ONE, 3).backlog(0), 0),
    "service in no time": (ld.Queue(TENS, ld.Deterministic(0), 2, 8).loss(), 0),
}


@pytest.mark.parametrize("name", FOREGONE)
def test_foregone(name):
    event, probability = FOREGONE[name]
    for result in (ld.exact(event), ld.approximate(event), est.generate(event).run()):
        assert (result.method, result.probability) == ("foregone", probability)


@pytest.mark.parametrize(
    "event",
    [
        ld.Queue(POISSON, UP_TO_ONE, 3, 7).wait(2),
        ld.Queue(POISSON, MEMORYLESS, 3, 2).backlog(4),
        ld.Queue(TICKS, ld.Uniform(0, 1.01), 3, 0).loss(),
        ld.Queue(TENS, UP_TO_ONE, 3).wait(2.9),
    ],
)
def test_just_within_reach(event):
    assert est.generate(event, "crude").method == "crude"


@pytest.mark.parametrize(
    "event, share",
    [
        (ld.Queue(TENS, ld.Deterministic(0), 2, 0).loss(), 0.8),
        (ld.Queue(ld.PoissonProcess(9, batch=ld.Geometric(0.5)), ld.Deterministic(0), 2, 3).loss(), 0.5**5),
        (ld.Queue(TENS, UP_TO_ONE, 3, 4).loss(), 0.3),
    ],
)
def test_a_batch_that_finds_nobody_still_loses_those_who_do_not_fit(event, share):
    assert float(ld.exact(event).probability) == pytest.approx(share)
    assert ld.rate(event).exponent < math.inf and ld.approximate(event).probability > 0
    found = est.generate(event).run(rtol=0.05, rng=0, workers=1)
    assert abs(float(found.probability) / share - 1) <= SIGMAS * found.relative_error + 1e-3


def test_the_defaults_are_the_single_server():
    ours, theirs = (kind(ld.PoissonProcess(0.25), ld.Weibull(0.5, 1)) for kind in (ld.Queue, ld.SingleServerQueue))
    assert math.isinf(ours.waiting_room)
    for verb in VERBS[:3]:
        assert verb(ours.wait(200)).to_dict() == verb(theirs.wait(200)).to_dict()


def test_a_batch_at_the_defaults_is_said_to_be_its_first_customer():
    queue = ld.Queue(ld.PoissonProcess(0.1, batch=ld.Geometric(0.5)), MEMORYLESS)
    assert "first customer" in ld.exact(queue.wait(5)).warnings[0]
