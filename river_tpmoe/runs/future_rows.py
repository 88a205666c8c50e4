"""What a run and a backtest share: rows that the input lacks, and how its series are forecast."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from river_tpmoe.files.output.times import TimeWriter
from river_tpmoe.files.table import Row, Table
from river_tpmoe.inputs.series import Series
from river_tpmoe.panel import missing
from river_tpmoe.panel.plans import places_in
from river_tpmoe.panel.table import Panel
from river_tpmoe.panel.times import Axis, Time
from river_tpmoe.runs.errors import BadChoice, BadInput
from river_tpmoe.runs.notices import note
from river_tpmoe.runs.options import Options


class RowMaker:
    """Writes times as the input does. `example` is one of those, and None if there is no clock."""

    def __init__(self, table: Table, clock: str | None, example: Time | None) -> None:
        self._names, self._writer = table.names, TimeWriter(table, clock or table.target)
        self.target = table.target
        zone = table.source.zones.get(table.column_of(clock or ""))
        self.axis = Axis(
            clock, is_dated := isinstance(example, dt.datetime), zone if is_dated else None
        )
        self._has_offsets = getattr(example, "tzinfo", None) is not None

    def times(self, series: Series) -> list[Time]:
        found: list[Any] = self.axis.times(series)
        if self.axis.name is None:
            return list(map(int, found))
        if self.axis.zone or not self._has_offsets:
            return found
        zones = (dt.timezone(dt.timedelta(seconds=offset)) for offset in series.offsets.tolist())
        return [time.replace(tzinfo=zone) for time, zone in zip(found, zones, strict=True)]

    def row(
        self, cells: Mapping[str, Any], x: dict[str, Any], time: Time | None, y: float | None = None
    ) -> Row:
        """One with these cells, this time and this target, and no others."""
        own = dict.fromkeys(self._names) | dict(cells)
        if y is not None:
            own[self.target] = int(y) if y.is_integer() else y
        if time is None or self.axis.name is None:
            return Row(0, own, x, y)
        written = self._writer.cells_for(time)
        numbers = dict.fromkeys(written, time) if isinstance(time, float) else {}
        return Row(0, own | written, {**x, str(self.axis.name): time}, y, numbers=numbers)


def as_series(rows: Iterable[tuple[Mapping[str, Any], float]], clock: str, like: Series) -> Series:
    """Of those x and y that have a time."""
    timed = ((x[clock], {**x, clock: None}, y) for x, y in rows if isinstance(x.get(clock), Time))
    return Series.of(timed, like)


def judged(panel: Panel, options: Options, axis: Axis) -> tuple[missing.Grid, missing.Verdict]:
    """The times of a table's rows, and what those without a row stand for."""
    try:
        grid, verdict = panel.judged(options.missing if axis.name else None, axis.is_dated)
    except missing.Undecided as error:
        raise BadInput(f"{error}. Pass --missing 0 if they are, or --missing unknown") from None
    if verdict.text:
        note(f"{verdict.text}. --missing chooses otherwise.")
    return grid, verdict


def kept_places(options: Options, columns: Sequence[str], clock: str | None) -> list[int] | None:
    """Those of `--sum-by` among the `columns` that name a series."""
    if options.sum_by is None:
        return None
    if not clock:
        raise BadChoice("--sum-by needs a column that tells the time. --time names one")
    known = {name.casefold(): name for name in columns}
    names = [n if n in columns else known.get(n.strip().casefold(), n) for n in options.sum_by if n]
    try:
        return places_in(columns, names, "--sum-by")
    except ValueError as error:
        raise BadChoice(str(error)) from None
