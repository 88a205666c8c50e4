"""From a row's values to its codes, and from those to the inputs of the two experts."""

from __future__ import annotations

import math

from river_tpmoe.jit import inner
from river_tpmoe.memory.state import KEY, Derived, Stored
from river_tpmoe.model import Floats, Record

_LARGEST_CODE = 1e30  # well within single precision
_FARTHEST_TARGET = 1e50  # units, so that sums of squares stay finite
_INTERCEPT = 10.0  # a large input has a weak ridge
_NO_KEY = -1.0


@inner
def to_units(status: Record, target: float) -> float:
    """A raw target as the experts see it."""
    return min(max((target - status.centre) / status.unit, -_FARTHEST_TARGET), _FARTHEST_TARGET)


@inner
def write_codes(stored: Stored, values: Floats) -> bool:
    """Code a row into the spare place. Returns whether a constant or empty column has moved."""
    place, moved = stored.status[0].size, False
    for c, column in enumerate(stored.columns):
        code = values[c]
        moved |= column.presence == 0.0 and not math.isnan(code)
        if column.role != KEY and not math.isnan(code):
            gap = code - column.origin
            moved |= column.scale == 0.0 and abs(gap) > 0.0
            code = 0.0
            if abs(gap) > 0.0:
                code = min(max(gap / (column.step or abs(gap)), -_LARGEST_CODE), _LARGEST_CODE)
        stored.codes[c, place] = code
    return moved


@inner
def keep_codes(stored: Stored, values: Floats) -> None:
    """Give a new column the origin and the step that `write_codes` took for it."""
    status = stored.status[0]
    for c, column in enumerate(stored.columns):
        if math.isnan(values[c]):
            continue
        if math.isnan(column.origin):
            column.origin = values[c]
        column.step = column.step or abs(values[c] - column.origin)
        column.latest = values[c]
        if column.presence == 0.0 or (column.scale == 0.0 and values[c] != column.origin):
            status.outgrown = 1


@inner
def encode(stored: Stored, derived: Derived, row: int, regressors: Floats) -> None:
    """Write a row's point for the process, and its `regressors` for the regression.

    The regression sees a value standardised and clipped. The process sees it through an asinh
    about the median as well, so that a long tail does not crowd the other rows together. A missing
    value sits at the centre.
    """
    derived.points[0, row] = stored.rows[row].time - stored.status[0].origin
    regressors[0] = _INTERCEPT
    for i in range(1, len(derived.inputs)):
        item = derived.inputs[i]
        column, code = stored.columns[item.column], float(stored.codes[item.column, row])
        point = z = 0.0
        if item.absence:  # the rarer state is the one that is not 0
            share = min(column.presence, 0.5)  # a feature that is seldom there is a rare flag
            point = z = (math.isnan(code) == (share == 0.5)) / math.sqrt(share * (1.0 - share))
        elif column.role == KEY:
            point = _NO_KEY if math.isnan(code) else code
        elif not math.isnan(code):
            z = min(max((code - column.centre) / column.scale, -column.bound), column.bound)
            point = (math.asinh((z - column.median) / column.width) - column.shift) * column.stretch
        derived.points[i, row], regressors[i] = point, z
