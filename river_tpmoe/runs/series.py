"""What a run notes of each series as its rows pass, and what a state keeps of that."""

from __future__ import annotations

import dataclasses
import datetime as dt
import math
from typing import Any, NamedTuple

from river_tpmoe.files.cells import as_label
from river_tpmoe.files.table import Group, Row
from river_tpmoe.panel.predictor import NO_FUTURE_ROWS, FutureRows
from river_tpmoe.panel.times import Time, in_order
from river_tpmoe.runs.structure import Structure


@dataclasses.dataclass
class SeriesInfo:
    """The first five fields are saved."""

    cells: list[Any]  # that name the series, as the input wrote them
    last_value: float | None = None
    n_learnt: int = 0  # also from earlier inputs
    steady: dict[str, Any] | None = None  # features that have had one value in every row
    latest: Time | None = None  # of the rows that have a target
    last_time: float = math.inf  # of the one that came last, as `in_order` gives it
    n_in_input: int = 0
    future: FutureRows = NO_FUTURE_ROWS

    def add(self, row: Row, time: Time | None, *, is_new: bool) -> None:
        """A row that is not new is one that the state has learnt, and counted."""
        if self.steady is None or (row.y is not None and not self.n_learnt):
            self.steady = {name: v for name, v in row.x.items() if isinstance(v, float | str)}
        if row.y is None:
            self.future = self.future.then([row.x])
            return
        if time is not None:
            self.last_time = in_order(time)
            is_latest = self.latest is None or self.last_time >= in_order(self.latest)
            self.latest = time if is_latest else self.latest
        self.steady = {name: v for name, v in self.steady.items() if row.x.get(name) == v}
        self.last_value, self.future, self.n_in_input = row.y, NO_FUTURE_ROWS, self.n_in_input + 1
        self.n_learnt = max(self.n_learnt + is_new, self.n_in_input)

    def to_plain(self) -> dict[str, Any]:
        latest = self.latest.isoformat() if isinstance(self.latest, dt.datetime) else self.latest
        names = "cells", "last_value", "n_learnt", "steady"
        return {name: getattr(self, name) for name in names} | {"latest": latest}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> SeriesInfo:
        if (latest := plain["latest"]) is not None:
            latest = dt.datetime.fromisoformat(latest) if isinstance(latest, str) else float(latest)
        counts = float(plain["last_value"]), int(plain["n_learnt"])
        return cls(list(plain["cells"]), *counts, dict(plain["steady"]), latest)


class SavedSeries(NamedTuple):
    """The series that a state has learnt."""

    structure: Structure = Structure()
    infos: dict[Group, SeriesInfo] = {}

    def to_plain(self) -> dict[str, Any]:
        learnt = [info.to_plain() for info in self.infos.values() if info.last_value is not None]
        return {**self.structure._asdict(), "tracks": learnt}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> SavedSeries:
        series, clock = tuple(map(str, plain["series"])), plain["clock"] and str(plain["clock"])
        structure = Structure(series, clock, float(plain["tied"]), int(plain["n_rows"]))
        infos = map(SeriesInfo.from_plain, plain["tracks"])
        return cls(structure, {tuple(map(as_label, info.cells)): info for info in infos})
