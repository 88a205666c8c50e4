"""Which series the rows form, and which feature tells their time."""

from __future__ import annotations

import collections
import datetime as dt
from collections.abc import Sequence
from typing import Any, NamedTuple

from river_tpmoe.tables.cells import in_utc
from river_tpmoe.tables.table import Row

_IN_ORDER = 0.99  # the share of a number's steps that go one way, if it is a clock
MOSTLY_TIED = 0.75  # with more rows tied than this, a feature is too coarse to place them by
_PRESENT = 0.5  # the share of rows that a clock needs


class Structure(NamedTuple):
    series: tuple[str, ...] = ()  # the features that tell series apart, in a run without --by
    clock: str | None = None
    tied: float = 0.0  # the share of rows that have the time of their series' row before
    n_rows: int = 0  # that this rests on


class _Steps(NamedTuple):
    """How a feature moves within the series. The likeliest clock sorts first."""

    undated: bool
    disordered: bool
    tied: float


def find_structure(
    rows: Sequence[Row], clock: str | None, known_series: tuple[str, ...] | None
) -> Structure:
    """`clock` is the one that the user named.

    `known_series` holds if the rows show no others. It is None if the rows' groups are the series.
    """
    from river_tpmoe.layout import find_series

    if known_series is None:
        return _with_clock(rows, (), clock)
    xs, ys = [r.x for r in rows if r.y is not None], [r.y for r in rows if r.y is not None]
    return _with_clock(rows, find_series(xs, ys, clock) or known_series, clock)


def _with_clock(rows: Sequence[Row], series: tuple[str, ...], clock: str | None) -> Structure:
    keys = [(row.group, *map(row.x.get, series)) for row in rows]
    names = [clock] if clock else dict.fromkeys(name for row in rows for name in row.x)
    moves = {
        name: steps
        for name in names
        if name not in series and (steps := _steps([row.x.get(name) for row in rows], keys))
        if name == clock or not (steps.undated and (steps.disordered or steps.tied > MOSTLY_TIED))
    }
    best = min(moves, key=moves.__getitem__, default=None)
    return Structure(series, best, moves[best].tied if best else 0.0, len(rows))


def _steps(values: list[Any], keys: list[Any]) -> _Steps | None:
    known = [
        (key, in_utc(value) if isinstance(value, dt.datetime) else value)
        for key, value in zip(keys, values, strict=True)
        if isinstance(value, float | dt.datetime)
    ]
    if len(known) < _PRESENT * len(values):
        return None
    signs: collections.Counter[int] = collections.Counter()
    last: dict[Any, Any] = {}
    for key, value in known:
        if key in last:
            signs[(value > last[key]) - (value < last[key])] += 1
        last[key] = value
    undated, moves = isinstance(known[0][1], float), signs[1] + signs[-1]
    in_order = moves and max(signs[1], signs[-1]) >= _IN_ORDER * moves
    return _Steps(undated, not in_order, round(signs[0] / max(signs.total(), 1), 2))
