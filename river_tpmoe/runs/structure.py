"""Which series the rows form, and which feature tells their time."""

from __future__ import annotations

import collections
import datetime as dt
import itertools
from collections.abc import Sequence
from typing import NamedTuple

from river_tpmoe.files.table import Row

MOSTLY_TIED = 0.75  # with more rows tied than this, a feature is too coarse to place them by
TIED = 1 / 3  # with more, a time does not name one row, and the next time is unknown


class Structure(NamedTuple):
    series: tuple[str, ...] = ()  # the features that tell series apart, in a run without --by
    clock: str | None = None
    tied: float = 0.0  # the share of rows that have the time of their series' row before
    n_rows: int = 0  # that this rests on


def find_structure(
    rows: Sequence[Row], clock: str | None, known_series: tuple[str, ...] | None
) -> Structure:
    """`clock` is the one that the user named.

    `known_series` holds if the rows show no others. It is None if the rows' groups are the series.
    """
    from river_tpmoe.estimators.layout import find_series

    if known_series is None:
        return _with_clock(rows, (), clock)
    xs, ys = [r.x for r in rows if r.y is not None], [r.y for r in rows if r.y is not None]
    return _with_clock(rows, find_series(xs, ys, clock) or known_series, clock)


def _with_clock(rows: Sequence[Row], series: tuple[str, ...], clock: str | None) -> Structure:
    from river_tpmoe.estimators.layout import find_clocks

    groups = collections.defaultdict(list)
    for row in rows:
        groups[row.group, *map(row.x.get, series)].append(row.x)
    for name in [clock] if clock else find_clocks(max(groups.values(), key=len, default=[])):
        times = [[x[name] for x in xs if x.get(name) is not None] for xs in groups.values()]
        ties = [first == second for own in times for first, second in itertools.pairwise(own)]
        tied = round(sum(ties) / max(len(ties), 1), 2)
        dated = any(isinstance(own[0], dt.datetime) for own in times if own)
        if any(times) and name not in series and (clock or dated or tied <= MOSTLY_TIED):
            return Structure(series, name, tied, len(rows))
    return Structure(series, None, 0.0, len(rows))
