"""Jumps of the target that can be foreseen, such as a peak in December or the end of a promotion.

The stack mostly takes those for outliers, so the calendar expert forecasts them even one row ahead.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from river_tpmoe.experts.calendar.terms import Season
from river_tpmoe.inputs.outliers import ORDINARY_ERROR
from river_tpmoe.inputs.past import Past, as_past
from river_tpmoe.inputs.stream import Inputs
from river_tpmoe.runtime.arrays import Floats, median

_NEAR = 0.9  # ticks; a year is not a whole number of days or weeks


def _is_among(wanted: Floats, ticks: Floats) -> np.ndarray:
    return np.searchsorted(ticks, wanted - _NEAR) < np.searchsorted(ticks, wanted + _NEAR)


class Jumps:
    """A jump is due where the last two like occasions each had one, in the same direction.

    Those are the same point of a season, or the same change of a feature.
    """

    def __init__(self, past: Past, seasons: Sequence[Season]) -> None:
        changes, self._features = np.diff(past.targets), past.features
        self._signs = np.sign(changes) * (
            np.abs(changes) > ORDINARY_ERROR * median(np.abs(changes))
        )
        due = [np.zeros(0)]
        for sign in 1.0, -1.0:
            ticks = np.sort(past.ticks[1:][self._signs == sign])
            due += [ticks[_is_among(ticks - s.period, ticks)] + s.period for s in seasons]
        self._ticks = np.sort(np.concatenate(due))

    def is_due(self, inputs: Inputs, row: Floats) -> bool:
        """Whether one is due at the row in hand."""
        if np.count_nonzero(self._signs) < 2:
            return False
        own, known = as_past(inputs, row[None]), self._features
        alike = (
            (known[:-1] == known[-1]) & (known[1:] == own.features) & (known[-1] != own.features)
        )
        by_feature = (abs(self._signs[like][-2:].sum()) == 2.0 for like in alike.T)
        return bool(_is_among(own.ticks, self._ticks)[0] or any(by_feature))
