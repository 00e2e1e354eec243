"""Ruin when claims come in surges: at a rate that changes over time, or in clusters that have no past at time 0.

Neither has the stationary increments that the other methods rest on. `flows` gives an event's claims over time, with
the `saddles` of each time; for `clusters` those come from the `branching` equation. `asymptotics` and `seal` turn them
into a rate and an approximation, which `approximations` judges. `exact` extrapolates `stepping`, without clusters.
"""
