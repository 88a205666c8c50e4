"""The rows that a detector has seen, as the columns of a matrix, in the order of arrival."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from river_tpmoe.incidents.clock import Clock
from river_tpmoe.runtime.arrays import Floats
from river_tpmoe.time.axis import present
from river_tpmoe.time.cycles import DAY

PLACE, TARGET, EXPECTED, PREDICTED = range(4)
#: So many of the latest rows are all kept, which is three days of minutes. Older ones of a dated
#: stream are thinned, to reach back two months.
WHOLE = 4608
_THINNED_STEP, _THINNED_SPAN = 1800.0, 63 * DAY
_GAP = 2.5  # usual steps


class Reading(NamedTuple):
    """A row, as the regressor sees it."""

    time: float
    offset: float  # of its zone from UTC
    target: float
    predicted: float  # NaN if that is unknown
    has_features: bool = False  # other than the time


def thinned(rows: Floats, clock: Clock) -> Floats:
    """With one old row for each half hour, which has its median target and its largest residual."""
    old, whole = rows[:, :-WHOLE], rows[:, -WHOLE:]
    if not (old.size and clock.is_dated):
        return whole
    old = old[:, np.abs(old[PLACE] - present(whole[PLACE])) < _THINNED_SPAN]
    steps, residuals = old[PLACE] // _THINNED_STEP, old[TARGET] - old[EXPECTED]
    by_target, by_residual = (np.lexsort((key, steps)) for key in (old[TARGET], np.abs(residuals)))
    _, firsts, counts = np.unique(steps[by_target], return_index=True, return_counts=True)
    kept = old[:, by_target[firsts + counts // 2]]
    kept[PLACE] = np.add.reduceat(old[PLACE, by_target], firsts) / counts
    kept[EXPECTED] = kept[TARGET] - residuals[by_residual[firsts + counts - 1]]
    return np.concatenate([kept, whole], axis=1)


def in_order(rows: Floats, step: float) -> tuple[Floats, np.ndarray]:
    """The rows by place, and whether each but the last is followed by a gap of several `step`s."""
    order = np.argsort(rows[PLACE], kind="stable")
    steps = np.where(order[:-1] < len(order) - WHOLE, max(step, _THINNED_STEP), step)
    rows = rows.take(order, axis=1)
    return rows, np.diff(rows[PLACE]) > _GAP * steps


def follows_a_gap(rows: Floats, place: float, clock: Clock) -> bool:
    """Whether a row at this place does."""
    return not rows.size or bool(abs(place - rows[PLACE, -1]) > _GAP * clock.tick)
