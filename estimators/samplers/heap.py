"""A binary heap of times in the first `size` places of an array, with the earliest at 0."""

from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import inlined


@inlined
def replace_least(heap: Array, size: int, time: float) -> None:
    hole = 0
    child = 1
    while child < size:
        child += heap[min(child + 1, size - 1)] < heap[child]
        if heap[child] >= time:
            break
        heap[hole] = heap[child]
        hole = child
        child = 2 * hole + 1
    heap[hole] = time


@inlined
def push(heap: Array, size: int, time: float) -> None:
    hole = size
    while hole > 0 and heap[(hole - 1) >> 1] > time:
        heap[hole] = heap[(hole - 1) >> 1]
        hole = (hole - 1) >> 1
    heap[hole] = time


@inlined
def pop_through(heap: Array, size: int, time: float) -> int:
    """Remove all that are no later than the time, and give the new size."""
    while size > 0 and heap[0] <= time:
        size -= 1
        replace_least(heap, size, heap[size])
    return size
