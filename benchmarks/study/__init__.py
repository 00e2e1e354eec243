"""The parts of the random-model study, which `benchmarks.random_models` runs.

To add a model, write its generator in `families.FAMILIES` and its simulator in `plain.SIMULATORS`. The identities
find its laws and arrivals by themselves; a field of its own that holds a time or an amount joins `restate.IN_UNITS`.
"""
