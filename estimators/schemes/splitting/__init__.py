"""Splitting and crude simulation, for arrivals that can only be simulated.

A family states a `problem`: how a path begins and moves. A path is one of the `rows`; its gaps come from `sources`, and
its other `draws` from tilted tables. `trees` copies and kills paths by a `guide`, which `learning` finds from `pilot`
runs, each followed by a `fit`. `steady` prepares a long-run average, and `plans` hands the `job` to the runner.
"""
