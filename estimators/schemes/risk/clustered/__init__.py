"""Ruin with cluster or time-varying arrivals, with a horizon or without.

`late` says how long paths must be, `timeline` cuts that time into bins, `ways` finds the twists, and `scheme` mixes
them for the `kernel`.
"""
