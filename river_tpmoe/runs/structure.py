"""Which series the rows form, and which feature tells their time."""

from __future__ import annotations

import collections
import datetime as dt
import itertools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from river_tpmoe.files.table import Row
from river_tpmoe.inputs import features
from river_tpmoe.time import structure, timing
from river_tpmoe.time.clock import FEWEST_REGULAR, Doubt, find_candidates
from river_tpmoe.time.dates import part_columns

MOSTLY_TIED = 0.75  # with more rows tied than this, a feature is too coarse to place them by
TIED = 1 / 3  # with more, a time does not name one row, and the next time is unknown
_RISING = 0.75  # the share of steps on which a counter rises, if it restarts with each series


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
    if known_series is None:
        return _with_clock(rows, (), clock)
    xs, ys = [r.x for r in rows if r.y is not None], [r.y for r in rows if r.y is not None]
    return _with_clock(rows, _find_series(xs, ys, clock) or known_series, clock)


def _with_clock(rows: Sequence[Row], series: tuple[str, ...], clock: str | None) -> Structure:
    groups = collections.defaultdict(list)
    for row in rows:
        groups[row.group, *map(row.x.get, series)].append(row.x)
    for name in [clock] if clock else _find_clocks(max(groups.values(), key=len, default=[])):
        times = [[x[name] for x in xs if x.get(name) is not None] for xs in groups.values()]
        ties = [first == second for own in times for first, second in itertools.pairwise(own)]
        tied = round(sum(ties) / max(len(ties), 1), 2)
        dated = any(isinstance(own[0], dt.datetime) for own in times if own)
        if any(times) and name not in series and (clock or dated or tied <= MOSTLY_TIED):
            return Structure(series, name, tied, len(rows))
    return Structure(series, None, 0.0, len(rows))


@np.errstate(all="ignore")
def _find_series(
    xs: Sequence[Mapping[Any, Any]], ys: Sequence[float], clock: Hashable | None
) -> tuple[Any, ...]:
    """Return the features that tell series apart, whether those take turns or follow each other."""
    try:
        names, table, kinds = _as_table(xs)
    except (TypeError, ValueError):  # rows that no model would take
        return ()
    kinds = kinds._replace(clock=names.index(clock) if clock in names else -1)

    def sorted_by(column: int | None) -> tuple[int, ...]:
        order = slice(None) if column is None else np.argsort(table[:, column], kind="stable")
        found = timing.new_timing()[0]
        structure.choose(found, table[order], np.array(ys)[order], kinds, kinds.clock < 0)
        return timing.series_columns(found)

    if not names:
        return ()
    time = kinds.clock if kinds.clock >= 0 else next(iter(kinds.dates), None)
    found: tuple[int, ...] = ()
    if time is None and kinds.categories and len(table) > 1:
        rises = (np.diff(table, axis=0) > 0).mean(axis=0)
        rises[list(kinds.categories)] = 0.0
        if rises.max() >= _RISING:
            found = sorted_by(int(rises.argmax()))
            # The month restarts with each year, which does not make the years series.
            found = found if set(found) <= set(kinds.categories) else ()
    return tuple(names[column] for column in found or sorted_by(time))


@np.errstate(all="ignore")
def _find_clocks(xs: Sequence[Mapping[Any, Any]]) -> list[Any]:
    """Return the features that could tell the time of one series' rows, the likeliest first.

    They are the model's own candidates that run in order, and then any other dates. Among rows
    too few for the model to tell, any number that always rises will do.
    """
    try:
        names, table, kinds = _as_table(xs)
    except (TypeError, ValueError):
        return []
    found = find_candidates(table, kinds._replace(parts=()), -1)
    ordered = [c for c in found if c.doubt < Doubt.MUCH and not (c.undated and c.disorder)]
    columns = [candidate.clock[0] for candidate in sorted(ordered, key=lambda c: c.undated)]
    numbers = [d for d in columns if d not in kinds.dates]
    if len(table) < FEWEST_REGULAR:
        rises = np.flatnonzero((np.diff(table, axis=0) > 0.0).all(axis=0)).tolist()
        numbers += [d for d in rises if d not in kinds.categories and len(table) > 1]
    dates = [d for d in columns if d in kinds.dates] + list(kinds.dates)
    return [names[column] for column in dict.fromkeys(dates + numbers)]


def _as_table(xs: Sequence[Mapping[Any, Any]]) -> tuple[list[Any], np.ndarray, timing.Kinds]:
    columns, table, categories, dates = features.read_table(xs)
    return list(columns), table, timing.Kinds(categories, dates, -1, part_columns(columns))
