"""What a run and a backtest share: rows that the input lacks, and how its series are forecast."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from river_tpmoe.files.output.times import TimeWriter
from river_tpmoe.files.table import Row, Table
from river_tpmoe.inputs.series import Series
from river_tpmoe.panel import missing
from river_tpmoe.panel.times import Axis, Time
from river_tpmoe.runs.errors import BadInput
from river_tpmoe.runs.notices import note


class RowMaker:
    """Writes times as the input does. `example` is one of those, and None if there is no clock."""

    def __init__(self, table: Table, clock: str | None, example: Time | None) -> None:
        self._names, self._writer = table.names, TimeWriter(table, clock or table.target)
        zone = table.source.zones.get(table.column_of(clock or ""))
        self.axis = Axis(
            clock, is_dated := isinstance(example, dt.datetime), zone if is_dated else None
        )
        self._has_offsets = getattr(example, "tzinfo", None) is not None

    def times(self, series: Series) -> list[Time]:
        found: list[Any] = self.axis.times(series)
        if self.axis.zone or not self._has_offsets:
            return found
        zones = (dt.timezone(dt.timedelta(seconds=offset)) for offset in series.offsets.tolist())
        return [time.replace(tzinfo=zone) for time, zone in zip(found, zones, strict=True)]

    def row(self, cells: Mapping[str, Any], x: dict[str, Any], time: Time | None) -> Row:
        """One with these cells and this time, and no others."""
        own = dict.fromkeys(self._names) | dict(cells)
        if time is None:
            return Row(0, own, x, None)
        written = self._writer.cells_for(time)
        numbers = dict.fromkeys(written, time) if isinstance(time, float) else {}
        return Row(0, own | written, {**x, str(self.axis.name): time}, None, numbers=numbers)


def as_series(rows: Iterable[tuple[Mapping[str, Any], float]], clock: str, like: Series) -> Series:
    """Of those x and y that have a time."""
    timed = ((x[clock], {**x, clock: None}, y) for x, y in rows if isinstance(x.get(clock), Time))
    return Series.of(timed, like)


def judged(
    choice: missing.Missing, table: Callable[[], Iterable[Series]], axis: Axis
) -> tuple[missing.Grid, missing.Verdict]:
    """The times of a table's rows, and what those without a row stand for."""
    grid = missing.find_grid(table())
    try:
        verdict = missing.judge(choice if axis.name else None, table(), grid, axis.is_dated)
    except missing.Undecided as error:
        raise BadInput(f"{error}. Pass --missing 0 if they are, or --missing unknown") from None
    if verdict.text:
        note(f"{verdict.text}. --missing chooses otherwise.")
    return grid, verdict
