"""Walker's alias method: one word and one comparison choose among any number of outcomes.

Each outcome has a slot, and all slots are equally likely. A slot gives its own outcome with the chance in its
threshold, and otherwise its alias. The tables are built as in Vose, "A linear algorithm for generating random
numbers with a given distribution".
"""

from typing import Any

import numpy as np

from estimators.samplers.bits import Stream, high_product, index, select, threshold, word
from ldtools.numerics.arrays import Array, exp, log_sum_by_group
from ldtools.numerics.compiler import Kernel, inlined

FIELDS = [("threshold", "u8"), ("alias", "u8")]
CHOICE = np.dtype([*FIELDS, ("log_ratio", "f8")], align=True)


@Kernel
def _pair_up(heights: Array, aliases: Array, starts: Array, stack: Array) -> None:
    """Fill each short slot up to 1 from a tall one, its alias. Heights average 1 within a row.

    `stack` holds the short slots below position `short`, and the tall ones from `tall` on.
    """
    for row in range(len(starts) - 1):
        first = starts[row]
        width = starts[row + 1] - first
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
    stack = np.empty(widths.max(initial=0), np.int64)
    _pair_up(heights, aliases, starts, stack)
    table["threshold"] = threshold(heights)
    table["alias"] = aliases


def slots(log_chances: Array, widths: Array | None = None) -> Array:
    """A table of nothing but the alias fields; by default it is one row."""
    table = np.zeros(log_chances.size, np.dtype(FIELDS, align=True))
    fill(table, log_chances, np.array([log_chances.size]) if widths is None else widths)
    return table


def guided_choices(log_masses: Array, log_guide: Array, widths: Array) -> Array:
    """Rows that choose outcomes in proportion to mass × guide, each with its likelihood ratio.

    The ratio comes from the chances really used, so a poor guide costs variance, never bias.
    """
    row = np.repeat(np.arange(len(widths)), widths)
    log_guided = log_masses + log_guide
    log_plain_total = log_sum_by_group(log_masses, row, len(widths))[row]
    log_guided_total = log_sum_by_group(log_guided, row, len(widths))[row]
    table = np.empty(len(row), CHOICE)
    table["log_ratio"] = (log_guided_total - log_plain_total) - log_guide
    fill(table, log_guided - log_guided_total, widths)
    return table


@inlined
def pick(stream: Stream, table: Array, first: Any, width: Any) -> Any:
    """A position within the row of `width` entries that starts at `first`."""
    bits = word(stream)
    # Of bits × width, the upper word is the slot, and the lower one is uniform within it.
    slot = high_product(bits, index(width))
    entry = table[index(first) + slot]
    return select(bits * index(width) < entry.threshold, slot, entry.alias)
