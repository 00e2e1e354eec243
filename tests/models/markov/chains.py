"""Small Markov models, and their values by dense linear algebra in mpmath."""

import mpmath

import ldtools as ld


def move(rate, when=None, **changes):
    """A transition; a change is a number to add, or a formula for the new value."""
    update = {name: change if isinstance(change, str) else f"{name} + {change}" for name, change in changes.items()}
    return {"rate": rate, "update": update} | ({"when": when} if when else {})


def model(start, *moves, **parameters):
    return ld.MarkovModel(start, moves, parameters)


def queue(arrival, service, start=0):
    return model({"q": start}, move("a", q=1), move("s", "q > 0", q=-1), a=arrival, s=service)


def walk(up, down, start=0):
    return model({"x": start}, move(up, x=1), move(down, x=-1))


def tandem(arrival, *services):
    names = [f"q{k}" for k in range(len(services))]
    moves = [move(arrival, q0=1)]
    for name, following, rate in zip(names, [*names[1:], None], services, strict=True):
        moves.append(move(rate, f"{name} > 0", **{name: -1}, **({following: 1} if following else {})))
    return model(dict.fromkeys(names, 0), *moves)


def from_matrix(rates):
    """One variable s, which starts at 0 and goes from i to j at rates[i][j]."""
    moves = [move(rate, f"s == {i}", s=str(j)) for i, row in enumerate(rates) for j, rate in enumerate(row) if rate]
    return model({"s": 0}, *moves)


def law_at(rates, time, absorbing=()):
    size = len(rates)
    generator = mpmath.matrix([[0] * size if i in absorbing else list(map(float, row)) for i, row in enumerate(rates)])
    for i in range(size):
        generator[i, i] -= sum(generator[i, :])
    return mpmath.expm(generator * time)[0, :]
