"""Find the rows nearest to the query, by a scan of them all under the process's own metric.

The metric changes at every step, which rules out an index.
"""

from __future__ import annotations

import numpy as np

from river_tpmoe.jit import inner
from river_tpmoe.memory.state import NEIGHBOURS, Derived, Singles
from river_tpmoe.model import Ints

#: The latest rows are neighbours wherever they lie: they show how the level has drifted.
LATEST = 4


@inner
def _measure(derived: Derived, size: int, distances: Singles) -> None:
    for row in range(size):
        distances[row] = 0.0
    for i, item in enumerate(derived.inputs):
        points = derived.points[i]
        own, weight, cap = points[size], np.float32(item.weight), np.float32(item.cap)
        for row in range(size):
            gap = points[row] - own
            distances[row] += weight * min(gap * gap, cap)


@inner
def _sift(heap: Ints, n: int, place: int, row: int, distances: Singles) -> None:
    """Put `row` at or below `place`, in a heap of `n` rows whose farthest is on top."""
    while 2 * place + 1 < n:
        child = 2 * place + 1
        if child + 1 < n and distances[heap[child + 1]] > distances[heap[child]]:
            child += 1
        if distances[heap[child]] <= distances[row]:
            break
        heap[place], place = heap[child], child
    heap[place] = row


@inner
def find_neighbours(derived: Derived, size: int, distances: Singles, rows: Ints) -> int:
    """Write the neighbours of row `size` to `rows`, then that row. Returns how many they are."""
    n = min(size, NEIGHBOURS)
    for i in range(n + 1):
        rows[i] = size - n + i
    if size > n:
        _measure(derived, size, distances)
        chosen = n - LATEST
        for place in range(chosen // 2, -1, -1):
            _sift(rows, chosen, place, rows[place], distances)
        farthest = distances[rows[0]]
        for row in range(size - n - 1, -1, -1):  # newest first: those tend to be nearer
            if distances[row] < farthest:
                _sift(rows, chosen, 0, row, distances)
                farthest = distances[rows[0]]
    return n
