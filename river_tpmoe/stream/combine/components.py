"""The predictive as one mixture: the filter's, moved to the blended mean, then the learnt shape."""

from __future__ import annotations

import math

from river_tpmoe.jit import entry
from river_tpmoe.model import Floats, Records
from river_tpmoe.stream.combine.shape import DOF, IN_TAILS, LOCS, WIDTHS

# The rows of a table of components.
_WEIGHT, _LOC, _SCALE, _DOF = range(4)


@entry
def complete(rows: Records, shapes: Records, table: Floats, n: int) -> None:
    """Adjust the filter's `n` components in `table`, and write the shape's in any room left."""
    row, shape = rows[0], shapes[0]
    for i in range(n):
        table[_WEIGHT, i] *= shape.weights[-1] if shape.count else 1.0
        table[_LOC, i] = row.mean + row.widening * (table[_LOC, i] - row.filter_mean)
        table[_SCALE, i] = row.widening * math.hypot(table[_SCALE, i], row.spread)
    total = centre = 0.0
    for k in range(table.shape[1] - n):
        stretch, share = math.exp(shape.log_stretch * IN_TAILS[k]), shape.balanced[k]
        table[_WEIGHT, n + k], table[_DOF, n + k] = share, DOF
        table[_LOC, n + k] = stretch * LOCS[k]
        table[_SCALE, n + k] = row.scale * stretch * WIDTHS[k]
        total, centre = total + share, centre + share * stretch * LOCS[k]
    for i in range(n, table.shape[1]):
        table[_LOC, i] = row.mean + row.scale * (table[_LOC, i] - centre / total)
