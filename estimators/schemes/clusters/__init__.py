"""Poisson cluster arrivals under twists that change over time, for the schemes of any family.

A twist gives each arrival a reward, which depends on its bin of time. `grid` cuts time and the delays, `worth` solves
the branching equation on them, `tables` lays out the twisted process, and `flow` draws from it inside a kernel.
`aim` sends children to a narrow peak of the reward. `summary` says what the twisted process is, and `sketch` draws it
for pictures. Time-varying Poisson arrivals are clusters without children on the clock of `warp`.
"""
