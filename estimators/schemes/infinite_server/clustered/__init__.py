"""Occupancy with cluster or time-varying arrivals, under the measure proportional to exp(θ* Q).

`past` cuts the time before the observation into bins and finds the twist, `window` says how much of it must be drawn,
and `scheme` makes the tables for the `kernel`.
"""
