"""Find the rows nearest to the query, by a scan of them all under the process's own metric.

The metric changes at every step, which rules out an index.
"""

from __future__ import annotations

import numpy as np

from river_tpmoe.experts.neighbours.state import NEIGHBOURS, Process
from river_tpmoe.inputs.table import Table
from river_tpmoe.runtime.arrays import Floats, Ints, Singles
from river_tpmoe.runtime.jit import inner

#: The latest rows are neighbours wherever they lie: they show how the level has drifted.
LATEST = 4


@inner
def _measure(process: Process, table: Table, query: Floats, size: int) -> None:
    distances, time, in_time = process.distances, process.query[0].time, process.inputs[0].weight
    for row in range(size):
        distances[row] = in_time * (table.steps[row] - time) ** 2
    for i, item in enumerate(process.inputs[1:]):
        points = table.points[i]
        own, weight, cap = np.float32(query[i]), np.float32(item.weight), np.float32(item.cap)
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
def find_neighbours(process: Process, table: Table, query: Floats, size: int) -> int:
    """Write a query's neighbours among the first `size` rows to `near.rows`, and count them."""
    distances, rows = process.distances, process.near.rows
    n = min(size, NEIGHBOURS)
    for i in range(n):
        rows[i] = size - n + i
    if size > n:
        _measure(process, table, query, size)
        chosen = n - LATEST
        for place in range(chosen // 2, -1, -1):
            _sift(rows, chosen, place, rows[place], distances)
        farthest = distances[rows[0]]
        for row in range(size - n - 1, -1, -1):  # newest first: those tend to be nearer
            if distances[row] < farthest:
                _sift(rows, chosen, 0, row, distances)
                farthest = distances[rows[0]]
    return n
