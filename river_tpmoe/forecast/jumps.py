"""Jumps of the target that come with a season, such as a peak in each December.

The stack mostly takes those for outliers, so the calendar expert forecasts them even one row ahead.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from river_tpmoe.arrays import Floats, median
from river_tpmoe.experts.calendar.terms import Season
from river_tpmoe.inputs.outliers import ORDINARY_ERROR
from river_tpmoe.inputs.past import Past, as_past
from river_tpmoe.inputs.stream import Inputs

_NEAR = 0.9  # ticks; a year is not a whole number of days or weeks


def _is_among(wanted: Floats, ticks: Floats) -> np.ndarray:
    return np.searchsorted(ticks, wanted - _NEAR) < np.searchsorted(ticks, wanted + _NEAR)


class SeasonalJumps:
    """A jump is due where each of a season's last two cycles had one in the same direction."""

    def __init__(self, past: Past, seasons: Sequence[Season]) -> None:
        changes, due = np.diff(past.targets), [np.zeros(0)]
        usual = ORDINARY_ERROR * median(np.abs(changes))
        for jumped in changes > usual, changes < -usual:
            ticks = np.sort(past.ticks[1:][jumped])
            due += [ticks[_is_among(ticks - s.period, ticks)] + s.period for s in seasons]
        self._ticks = np.sort(np.concatenate(due))

    def is_due(self, inputs: Inputs) -> bool:
        """Whether one is due at the row in hand."""
        if not len(self._ticks):
            return False
        return bool(_is_among(as_past(inputs, inputs.row[None]).ticks, self._ticks)[0])
