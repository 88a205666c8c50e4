"""What a run and a backtest share: rows that the input lacks, and how its series are forecast."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Any

from river_tpmoe.estimators.regressor import TPMoERegressor
from river_tpmoe.files.errors import BadChoice, BadInput
from river_tpmoe.files.notes import note
from river_tpmoe.files.output.times import TimeWriter
from river_tpmoe.files.table import Row
from river_tpmoe.inputs.series import Series
from river_tpmoe.panel.forecasts import Forecasts
from river_tpmoe.panel.missing import Undecided
from river_tpmoe.panel.plans import Plan, places_in
from river_tpmoe.panel.predictor import Predictor
from river_tpmoe.panel.table import Panel
from river_tpmoe.panel.times import Axis, Time
from river_tpmoe.runs.options import Options
from river_tpmoe.runs.tracker import Tracker


def _axis(tracker: Tracker) -> tuple[Axis, bool]:
    """That of an input's times, and whether those have offsets from UTC."""
    clock, table = tracker.structure.clock, tracker.table
    example = next((info.latest for info in tracker.infos.values() if info.latest), None)
    if not isinstance(example, dt.datetime):
        return Axis(clock, False), False
    return Axis(clock, True, table.source.zones.get(table.column_of(clock or ""))), bool(
        example.tzinfo
    )


class RowMaker:
    """Writes times as an input does."""

    def __init__(self, tracker: Tracker) -> None:
        table, (self.axis, self._has_offsets) = tracker.table, _axis(tracker)
        self._names, self.target = table.names, table.target
        self._writer = TimeWriter(table, tracker.structure.clock or table.target)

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


def plan_for(
    tracker: Tracker,
    options: Options,
    blank: TPMoERegressor,
    holidays: str | None,
    predictor: Predictor,
) -> Plan:
    """For an input's series. With zeros or in a sum, those that only a state has count too."""
    axis, panel = _axis(tracker)[0], Panel().updated((k, tracker.series(k)) for k in tracker.seen)
    try:
        grid, verdict = panel.judged(options.missing if axis.name else None, axis.is_dated)
    except Undecided as error:
        raise BadInput(f"{error}. Pass --missing 0 if they are, or --missing unknown") from None
    if verdict.text:
        note(f"{verdict.text}. --missing chooses otherwise.")
    if verdict.zeros or options.sum_by is not None:
        panel = panel.updated(
            (k, tracker.series(k)) for k in tracker.infos if k not in tracker.seen
        )
    task = Forecasts.of(blank, axis, grid, verdict, holidays, predictor)
    kept = _kept_places(options, tracker.key_columns, tracker.structure.clock)
    return Plan(task, panel, list(panel), options.cumulative, kept)


def _kept_places(options: Options, columns: Sequence[str], clock: str | None) -> list[int] | None:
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
