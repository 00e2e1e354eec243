"""What a chain's moves tell, whatever their rates. State 0 is the start, and reaches all the others."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ldtools.core.event import Foregone, certain, impossible
from ldtools.models.markov.chain import Question
from ldtools.numerics.arrays import Array


def leading_to(moves: sparse.csr_array, goals: Array) -> Array:
    """Whether each state is one of the goals, or has a path to one."""
    size, back = goals.size, moves.T.tocsr()
    # The search starts from one more state, which points at every goal.
    ends = np.concatenate([back.indices, np.flatnonzero(goals)], dtype=np.int32)
    row_ends = np.append(back.indptr, ends.size).astype(np.int32)
    graph = sparse.csr_array((np.ones(ends.size), ends, row_ends), shape=(size + 1, size + 1))
    found = np.zeros(size + 1, bool)
    found[csgraph.breadth_first_order(graph, size, return_predecessors=False)] = True
    return found[:size]


def closed_classes(moves: sparse.csr_array) -> Array:
    """For each state, a label of its class; −1 if a move leads out of that."""
    count, labels = csgraph.connected_components(moves, connection="strong")
    senders = np.repeat(labels, np.diff(moves.indptr))
    is_left = np.zeros(count, bool)
    is_left[senders[senders != labels[moves.indices]]] = True
    return np.where(is_left[labels], -1, labels)


def foregone_by(question: Question, moves: sparse.csr_array, in_target: Array) -> Foregone | None:
    """Given all the states. Where a `reach` is decided, a state has no moves."""
    states = f"the {in_target.size:,} states that the chain can reach"
    if in_target.size == 1:
        reason = "no transition changes the start, where the target"
        return certain(f"{reason} holds") if in_target[0] else impossible(f"{reason} does not hold")
    if not in_target.any():
        return impossible(f"the target holds in none of {states}")
    if not question.is_reach and in_target.all():
        return certain(f"the target holds in all of {states}")
    if question.is_steady:
        lasting = in_target[closed_classes(moves) >= 0]
        if not lasting.any():
            return impossible("the chain leaves the target for good, sooner or later")
        if lasting.all():
            return certain("the chain stays in the target for good, sooner or later")
    elif (question.opens, question.closes) == (0, math.inf) and leading_to(moves, in_target).all():
        return certain(f"each of {states} leads to the target, and nothing stops it")
    return None
