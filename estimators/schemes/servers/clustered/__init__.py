"""Any queue with cluster arrivals, by twisting the past of a typical arrival.

The ways to the event are those of `look_back`, costed with the clusters' own cumulant: `palm` solves its equations, and
`inflow` hands it to the survey. `past` lays the ways on the bins of `edges`, and tells how far back to start.
`ancestry` draws the arrival's own cluster, the `kernel` all the rest, and `scheme` makes the plans. For a long climb
under one twist, `excursions` and their kernel are quicker. `unseen` warns of a way that the twists miss.
"""
