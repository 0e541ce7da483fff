"""Reachability in small directed graphs, given as boolean matrices with `linked[i, j]` for j -> i."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

Links = NDArray[np.bool_]


def links(pairs: Iterable[tuple[int, int]], size: int) -> Links:
    linked = np.zeros((size, size), dtype=bool)
    for target, source in pairs:
        linked[target, source] = True
    return linked


def reachable(linked: Links) -> Links:
    """`[i, j]` says whether a path of no steps or more leads from j to i."""
    closure = linked | np.eye(len(linked), dtype=bool)
    for middle in range(len(linked)):
        closure[closure[:, middle]] |= closure[middle]
    return closure


def strong_components(linked: Links) -> list[list[int]]:
    """The sets of nodes that all reach each other, by their first member."""
    closure = reachable(linked)
    mutual = closure & closure.T
    return [np.flatnonzero(row).tolist() for index, row in enumerate(mutual) if row.argmax() == index]
