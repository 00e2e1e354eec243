"""The number of arrivals by a time. It is the occupancy of a queue that nobody leaves, and takes its methods."""
