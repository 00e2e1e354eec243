"""Ruin with cluster or time-varying arrivals, with a horizon or without.

`timeline` cuts time into bins, `ways` finds the twists, and `scheme` mixes them for the `kernel`.
"""
