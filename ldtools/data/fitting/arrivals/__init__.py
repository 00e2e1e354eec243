"""Arrival processes by maximum likelihood.

`trace` prepares the gaps; `renewal`, `markovian`, `hawkes` and `periodic` fit them; `judge` sets simulations of each
fit beside the trace; and `ranking` puts the fits in order.
"""

from ldtools.data.fitting.arrivals.ranking import rank_processes

__all__ = ["rank_processes"]
