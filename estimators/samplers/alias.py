"""Walker's alias method: one word and one comparison choose among any number of outcomes."""

from typing import Any

import numpy as np

from estimators.samplers.bits import Stream, high_product, index, select, threshold, word
from ldtools.numerics.arrays import Array, exp, log_sum_by_group
from ldtools.numerics.compiler import Kernel, inlined

FIELDS = [("threshold", "u8"), ("alias", "u8")]
CHOICE = np.dtype([*FIELDS, ("log_ratio", "f8")], align=True)


@Kernel
def _pair_up(heights: Array, aliases: Array, starts: Array, stack: Array) -> None:
    """Vose's construction, on each row; heights average 1 within a row."""
    for row in range(len(starts) - 1):
        first, width = starts[row], starts[row + 1] - starts[row]
        short, tall = 0, width
        for k in range(width):
            aliases[first + k] = k
            if heights[first + k] < 1:
                stack[short] = k
                short += 1
            else:
                tall -= 1
                stack[tall] = k
        while short > 0 and tall < width:
            taker, giver = stack[short - 1], stack[tall]
            aliases[first + taker] = giver
            heights[first + giver] -= 1 - heights[first + taker]
            if heights[first + giver] < 1:
                stack[short - 1] = giver
                tall += 1
            else:
                short -= 1


def fill(table: Array, log_chances: Array, widths: Array) -> None:
    """Fill the alias fields of consecutive rows with these widths; chances sum to 1 in each."""
    heights = exp(log_chances) * np.repeat(widths, widths)
    aliases = np.empty(len(table), np.int64)
    starts = np.append(0, np.cumsum(widths)).astype(np.int64)
    _pair_up(heights, aliases, starts, np.empty(widths.max(initial=0), np.int64))
    table["threshold"], table["alias"] = threshold(heights), aliases


def guided_choices(log_masses: Array, log_guide: Array, widths: Array) -> Array:
    """Rows that choose outcomes in proportion to mass × guide, each with its likelihood ratio.

    The ratio comes from the chances really used, so a poor guide costs variance, never bias.
    """
    row = np.repeat(np.arange(len(widths)), widths)
    plain, guided = (log_sum_by_group(logs, row, len(widths))[row] for logs in (log_masses, log_masses + log_guide))
    table = np.empty(len(row), CHOICE)
    table["log_ratio"] = (guided - plain) - log_guide
    fill(table, log_masses + log_guide - guided, widths)
    return table


@inlined
def pick(stream: Stream, table: Array, first: Any, width: Any) -> Any:
    """A position within the row of `width` entries that starts at `first`."""
    bits = word(stream)
    slot = high_product(bits, index(width))
    entry = table[index(first) + slot]
    return select(bits * index(width) < entry.threshold, slot, entry.alias)
