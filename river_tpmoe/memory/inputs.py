"""From a row's values to its codes, and from those to the inputs of the two experts."""

from __future__ import annotations

import math

from river_tpmoe.jit import inner, simd
from river_tpmoe.jit.simd import LANES, load, store
from river_tpmoe.memory.state import KEY, Memory, Singles, Stored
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
def _encode_numbers(
    column: Record, codes: Singles, points: Singles, z: Floats, work: Floats
) -> None:
    """The regression sees a value standardised and clipped.

    The process sees it through an asinh about the median as well, so that a long tail does not
    crowd the other rows together. A missing value sits at the centre.
    """
    centre, scale, bound, median = column.centre, column.scale, column.bound, column.median
    for j in range(len(codes)):
        z[j] = 0.0 if math.isnan(codes[j]) else min(max((codes[j] - centre) / scale, -bound), bound)
    for j in range(0, len(codes), LANES):
        size = simd.absolute(load(z, j) - median) * (1.0 / column.width)
        store(work, j, simd.log1p(size + (simd.sqrt(size * size + 1.0) - 1.0)))
    shift, stretch = column.shift, column.stretch
    for j in range(len(codes)):
        warped = (math.copysign(work[j], z[j] - median) - shift) * stretch
        points[j] = 0.0 if math.isnan(codes[j]) else warped


@inner
def encode(memory: Memory, i: int, first: int, n: int) -> None:
    """Write input `i` of up to STRIDE rows: their points, and their regressors to `near.points`."""
    stored, derived, work = memory
    item, points, z = derived.inputs[i], derived.points[i, first:], work.near.points[i]
    column, codes = stored.columns[item.column], stored.codes[item.column, first : first + n]
    if i == 0:
        for j in range(n):
            points[j], z[j] = stored.rows[first + j].time - stored.status[0].origin, _INTERCEPT
    elif item.absence:  # the rarer state is the one that is not 0
        share = min(column.presence, 0.5)  # a feature that is seldom there is a rare flag
        size = 1.0 / math.sqrt(share * (1.0 - share))
        for j in range(n):
            points[j] = z[j] = size * (math.isnan(codes[j]) == (share == 0.5))
    elif column.role == KEY:
        for j in range(n):
            points[j], z[j] = _NO_KEY if math.isnan(codes[j]) else codes[j], 0.0
    else:
        _encode_numbers(column, codes, points, z, work.near.reach)


@inner
def encode_row(memory: Memory, row: int) -> None:
    """Write a row's point, and `work.regressors`."""
    for i in range(len(memory.work.regressors)):
        encode(memory, i, row, 1)
        memory.work.regressors[i] = memory.work.near.points[i, 0]
