"""The standard profile of the Numenta Anomaly Benchmark (Lavin and Ahmad, 2015)."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

#: The first and last row of a labelled incident.
Window = tuple[int, int]

_FALSE_ALARM = 0.11  # its cost, where a missed window costs 1
_UNSCORED_SHARE, _MOST_UNSCORED = 0.15, 750
_GRACE = 3  # widths after a window in which a false alarm costs less


class Tally(NamedTuple):
    """What the alarms of one or more files are worth."""

    worth: float = 0.0
    windows: int = 0
    found: int = 0
    false_alarms: int = 0

    @property
    def score(self) -> float:
        """0 for silence, and 100 for one alarm on the first row of each window."""
        return 50 * (self.worth + self.windows) / self.windows if self.windows else math.nan


def total(tallies: Iterable[Tally]) -> Tally:
    return Tally(*map(sum, zip(*tallies, strict=True)))


def unscored_rows(n_rows: int) -> int:
    return min(math.floor(_UNSCORED_SHARE * n_rows), _MOST_UNSCORED)


def _sigmoid(position: float) -> float:
    return 2 / (1 + math.exp(5 * position)) - 1


def _false_alarm_worth(row: int, windows: Sequence[Window]) -> float:
    if earlier := [window for window in windows if window[1] < row]:
        first, last = max(earlier)
        if row - last <= _GRACE * (last - first):
            return _FALSE_ALARM * _sigmoid((row - last) / (last - first))
    return -_FALSE_ALARM


def tally(alarms: Iterable[int], windows: Sequence[Window], n_rows: int) -> Tally:
    """Score the rows of one file at which an alarm was raised."""
    start = unscored_rows(n_rows)
    scored = [window for window in windows if window[1] >= start]
    earliest: dict[Window, int] = {}
    false = []
    for row in sorted(row for row in alarms if row >= start):
        if window := next((w for w in windows if w[0] <= row <= w[1]), None):
            earliest.setdefault(window, row)
        else:
            false.append(_false_alarm_worth(row, windows))
    hits = [
        _sigmoid((row - last - 1) / (last - first + 1)) / _sigmoid(-1)
        for (first, last), row in earliest.items()
    ]
    missed = len(scored) - len(hits)
    return Tally(sum(hits) + sum(false) - missed, len(scored), len(hits), len(false))
