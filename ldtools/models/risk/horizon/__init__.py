"""Ruin within a horizon.

`asymptotics` and `approximations` hold the formulas. `chernoff` bounds the probability, from the cumulants in `claims`
and `clock`, and so gives the twists at which the exact routes and the estimator work. `listing` and `stepping` are
exact routes for claims with few values or on a lattice. `inversion` is the general one: `layout` and `cells` choose its
twists and sizes within a `budget`, `grid` solves for the transform of the time of ruin, `time_series` inverts that, and
`extrapolation` takes the cells' width to 0.
"""
