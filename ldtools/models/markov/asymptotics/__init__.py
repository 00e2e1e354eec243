"""Large deviations of a Markov model. `analysis` chooses between the smooth path of `optimum` and `particles`."""
