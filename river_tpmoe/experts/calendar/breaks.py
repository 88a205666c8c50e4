"""Find the latest lasting break in a series: a new level, or a new shape of a season.

A break is a departure from the last three cycles that the next cycle repeats, that has held since,
and that is far larger than the departures before it. So a series that often jumps has no breaks,
and keeps its wide intervals. A break only adds terms to the kernel, whose amplitudes are learnt.

A return to the level before a break, as at the end of an outage, needs no such evidence. It is the
latest break from its first row.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from river_tpmoe.runtime.arrays import Floats, median

_EVIDENCE = 25.0  # the mean square of a break, over that of the earlier departures
_EARLIER_CYCLES, _EARLIER_ROWS = 3, 8  # whose departures it is compared with, at least
# A new level counts after 3 to 6 rows. With a first season of more than 12 ticks, such as a day of
# hours, it takes 1 / 32 of the rows, so that one holiday is no break.
_YOUNGEST, _SHORT_CYCLE, _YOUNGEST_PART = 3, 12.0, 32
# An outage has this share of the rows that a new level needs, and few of them look ordinary.
_OUTAGE, _FEW = 0.6, 0.1
_SHIFT = 0.05  # of the mean, before the logarithm is taken


def _at(ticks: Floats, values: Floats, wanted: Floats) -> Floats:
    """The values at some ticks, or NaN where there is no row."""
    places = np.minimum(np.searchsorted(ticks, wanted - 0.5), len(ticks) - 1)
    return np.where(np.abs(ticks[places] - wanted) <= 0.5, values[places], np.nan)


def _usual(ticks: Floats, values: Floats, wanted: Floats, period: float) -> Floats:
    """The median of the values one, two and three periods before some ticks."""
    a, b, c = (_at(ticks, values, wanted - k * period) for k in (1, 2, 3))
    return np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))


def _find(
    ticks: Floats, values: Floats, period: float, youngest: int
) -> Iterator[tuple[int, bool]]:
    """The first row of each departure from earlier cycles, latest first, and if it has held."""
    usual, following = _usual(ticks, values, ticks, period), _at(ticks, values, ticks + period)
    first, second = (np.where(gap == gap, gap, 0.0) for gap in (values - usual, following - usual))
    repeated = np.minimum(first**2, second**2) * (first * second > 0.0)
    sums, earlier, counts = (
        np.concatenate([[0.0], np.cumsum(column)])
        for column in (repeated, first**2, usual == usual)
    )
    starts, ends = np.arange(len(ticks)), np.searchsorted(ticks, ticks + period - 0.5)
    sizes = np.maximum(ends - starts, 1)
    scores = (sums[ends] - sums[starts]) / sizes * counts[:-1] / (earlier[:-1] + 1e-12)
    scores[counts[:-1] < max(_EARLIER_CYCLES * sizes.max(), _EARLIER_ROWS)] = 0.0
    scores[len(ticks) - youngest + 1 :] = 0.0
    found = np.flatnonzero(scores > _EVIDENCE)
    while len(found):  # the latest departures may be spikes that came after a break
        is_latest = ticks[found] > ticks[found[-1]] - 2.0 * period
        start, found = int(found[is_latest][scores[found[is_latest]].argmax()]), found[~is_latest]
        cycle = slice(start, ends[start])
        changes: list[Floats | float]  # at the end, and in between
        if period == 1.0:  # medians, so that neither a spike nor its end is taken for a level
            before = median(values[start - _EARLIER_ROWS : start])
            changes = [median(values[-3:]) - before, median(values[start:]) - before]
        else:
            turns = (ticks[-1] - ticks[cycle]) // period
            later = (ticks[cycle] + n * period for n in (turns, turns // 2))
            changes = [_at(ticks, values, wanted) - usual[cycle] for wanted in later]
        needed = 0.5 * np.sum(first[cycle] ** 2)
        yield start, all(np.nansum(change * first[cycle]) > needed for change in changes)


def _find_return(ticks: Floats, values: Floats, start: int, period: float) -> int:
    """The place from which the rows are back where the series was before `start`, or their number.

    Few of the other rows may have been. A row at the lowest value may only be a closed day.
    """
    turns = np.ceil((ticks[start:] - ticks[start - 1]) / period)
    old = _usual(ticks, values, ticks[start:] - (turns - 1.0) * period, period)
    gaps = values[start:] - np.where(old == old, old, median(values[:start][-_EARLIER_ROWS:]))
    is_back = (np.abs(gaps) < 0.5 * abs(median(gaps[:_YOUNGEST]))) & (values[start:] > values.min())
    n_away = len(gaps) - int(is_back[::-1].argmin())
    return start + n_away if is_back[:n_away].mean() < _FEW else len(ticks)


def _came_before(ticks: Floats, values: Floats, start: int, period: float) -> bool:
    """Whether the rows from `start` on are much nearer to those a period back than to the rest."""
    back = _at(
        ticks, values, ticks[start:] - period * np.ceil((ticks[start:] - ticks[start - 1]) / period)
    )
    step = abs(values[start] - median(values[max(start - 3, 0) : start]))
    errors = np.abs(values[start:] - back)[back == back]
    return 2 * len(errors) > len(back) and bool(errors.mean() < 0.5 * step)


def _is_flagged(values: Floats, features: Floats, start: int) -> bool:
    """Whether a feature took a value at `start` that has gone with the new level before."""
    level = median(values[start:])
    step = abs(level - median(values[max(start - _EARLIER_ROWS, 0) : start]))
    is_flag = (features[start:] == features[start]).all(axis=0)
    for own in features.T[is_flag & (features[start - 1] != features[start])]:
        earlier = values[:start][own[:start] == own[start]]
        if len(earlier) >= _YOUNGEST and abs(median(earlier) - level) < 0.5 * step:
            return True
    return False


def find_break(
    ticks: Floats, targets: Floats, features: Floats, periods: Sequence[float], n_rows: int
) -> float:
    """The tick of the first row after the latest break among the last `n_rows`, or NaN.

    The rows are in order of time, and the periods in order of length.
    """
    values = targets / (np.abs(targets).max() or 1.0)
    if values.min() >= 0.0 < values.max():
        values = np.log(values + _SHIFT * values.mean())
    first = max(len(ticks) - n_rows, 0)
    times, latest = ticks[first:], values[first:]
    youngest = max(_YOUNGEST, len(times) // _YOUNGEST_PART)
    if not periods or periods[0] <= _SHORT_CYCLE:
        youngest = min(youngest, 2 * _YOUNGEST)
    turns = _EARLIER_CYCLES + 4  # three more to compare those with, and one after the break
    shown = [period for period in periods if turns * period < np.ptp(times)]

    def search(ticks: Floats, period: float, fewest: int) -> tuple[int, int]:
        """The start of the latest departure that counts, and of the break: it, or the return."""
        for start, has_held in _find(ticks, latest, period, fewest):
            back = _find_return(times, latest, start, shown[0] if shown else 1.0)
            if back - start >= _OUTAGE * youngest and 0 < len(times) - back < 2 * youngest:
                return start, back
            if has_held:
                return start, start
        return 0, 0

    level = search(np.arange(len(times), dtype=float), 1.0, youngest)
    if level[0] and any(_came_before(ticks, values, first + level[0], p) for p in periods):
        level = 0, 0
    start, broke = max([level, *(search(times, period, _YOUNGEST) for period in shown)])
    # A new level also shows from cycle to cycle, but less exactly.
    if level[0] and times[start] - times[level[0]] < max(periods, default=0.0):
        start, broke = level
    until = first + broke if broke > start else len(ticks)
    is_break = start and not _is_flagged(values[:until], features[:until], first + start)
    return float(times[broke]) if is_break else np.nan
