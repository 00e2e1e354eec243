"""A path is a row of doubles, so that to copy the row is to copy the path. These are its columns.

The arrivals' state starts at `SOURCE`, and whatever else the family needs follows it.
"""

LOG_WEIGHT = 0
COPIES = 1  # that are still to be made of it
STALLS = 2  # gaps in a row that did not move the clock

# For pilot runs.
PARENT = 3  # the latest record of the path or its ancestors, or −1
RUNG = 4  # how many of the trial levels it has passed
LEAP = 5  # the log of the most by which one step has made it too heavy
SIZE_SUM, SIZE_COUNT, BATCH_SUM, BATCH_COUNT = 6, 7, 8, 9  # of the draws since that record

# What a guide may look at.
CLOCK = 10
LEVEL = 11  # which must rise for the event to happen
EXTRA = 12  # one more number that the family thinks telling
SOURCE = 13

MOST_FEATURES = 12  # of the numbers in the arrivals' state, a guide looks at the first so many
