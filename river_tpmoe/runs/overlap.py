"""With `--state`: the rows whose series and time an earlier run has learnt."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator

import numpy as np

from river_tpmoe.estimators import rows as model_rows
from river_tpmoe.estimators.regressor import core_of
from river_tpmoe.files.notes import counted, note
from river_tpmoe.files.table import Group, Row
from river_tpmoe.inputs.series import Series
from river_tpmoe.panel.times import Time, in_order
from river_tpmoe.runs.series import SavedSeries
from river_tpmoe.runs.structure import TIED
from river_tpmoe.runs.validation import Validation


def latest_times(saved: SavedSeries, is_named: bool) -> dict[Group, float]:
    """That of each series. A number that the user has not named may start again in each input."""
    return {
        key: in_order(info.latest)
        for key, info in saved.infos.items()
        if info.latest is not None and (is_named or isinstance(info.latest, dt.datetime))
    }


def _agree(known: Series, place: int, row: Series) -> bool:
    """In the target, and in each feature that both have."""
    gaps = [known.column(name)[place] - value[0] for name, value in row.features.items()]
    return bool(known.targets[place] == row.targets[0] and not np.nan_to_num(gaps).any())


class Overlap:
    """Marks those rows as old, and gives the model any that have been corrected."""

    def __init__(self, run: Validation, saved: SavedSeries, latest: dict[Group, float]) -> None:
        self._run, self._structure, self._latest = run, saved.structure, latest
        self._columns = run.table.key_columns(saved.structure.series)
        self._known: dict[Group, tuple[Series, set[int]]] = {}  # and the places that are matched
        self._n_old = 0

    def marked(self, rows: Iterator[Row], is_same_file: bool) -> Iterator[Row]:
        """In a later version of a file, a past row without a target has been answered too."""
        for row in rows:
            time = row.x.get(self._structure.clock or "")
            key = self._run.table.group_of(row.cells, self._columns)
            is_past = isinstance(time, Time) and in_order(time) <= self._latest.get(key, -np.inf)
            if is_past and (is_same_file if row.y is None else self._is_old(key, row, row.y)):
                self._n_old += 1
                row = row._replace(is_old=True)
            yield row

    def _is_old(self, key: Group, row: Row, y: float) -> bool:
        clock, run = self._structure.clock or "", self._run
        with run.between_rows:
            own = {name: row.x[name] for name in self._structure.series if name in row.x}
            if key not in self._known:
                core = core_of(run.models.get(row.group).regressor)
                self._known[key] = model_rows.remembered(core, clock, own), set()
            known, matched = self._known[key]
            try:
                new = Series.of([(row.x[clock], {**row.x, clock: None}, y)], known)
            except (TypeError, ValueError):  # the model will say what is wrong with it
                return False
            first, end = (np.searchsorted(known.times, new.times[0], s) for s in ("left", "right"))
            free = [place for place in range(first, end) if place not in matched]
            if same := [place for place in free if _agree(known, place, new)]:
                matched.add(same[0])
            elif free and end - first == 1 and self._structure.tied < TIED:
                matched.add(first)
                run.models.get(row.group).correct(clock, own, row.x, y)
                run.n_corrected += 1
            else:  # a row before all that the model still has was learnt and forgotten
                return bool(known.size and known.n_dropped and end == 0)
        return True

    def report(self) -> None:
        if self._n_old:
            corrected = self._run.n_corrected
            note(
                f"Skipped {counted(self._n_old, 'row')} whose time the state has learnt"
                + f", and corrected {corrected:,} of them" * bool(corrected)
                + ". --relearn would learn them again."
            )
