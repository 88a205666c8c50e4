"""Progressive validation: predict a row, write it, score it, learn it. And keep what was learnt."""

from __future__ import annotations

import array
import collections
import contextlib
import dataclasses
import threading
import time
from collections.abc import Callable, Iterator

from river_tpmoe.checkpoint import CheckpointError
from river_tpmoe.estimators.layout import layout_of
from river_tpmoe.estimators.regressor import core_of
from river_tpmoe.estimators.rows import load
from river_tpmoe.files.bookmark.keeper import BookmarkKeeper
from river_tpmoe.files.errors import BadRow, Unavailable
from river_tpmoe.files.notes import warn
from river_tpmoe.files.output.base import Added, Output, Position
from river_tpmoe.files.table import Group, Row, Table
from river_tpmoe.panel.models import KeyedModels
from river_tpmoe.panel.predictor import FEW_ROWS, Entry, Predictor, Result, interval_columns
from river_tpmoe.panel.scratch import ScratchFailure
from river_tpmoe.panel.work import choose_processes
from river_tpmoe.runs.batch import Batch
from river_tpmoe.runs.interrupts import Interrupts
from river_tpmoe.runs.series import SavedSeries
from river_tpmoe.runs.state import StateFile
from river_tpmoe.runs.tracker import Tracker

#: The most rows that are forecast at once.
FORECAST_ROWS = 4096
_REST = 10  # times as long as a save took, until the next


def added_columns(predictor: Predictor) -> list[str]:
    """Those that `Validation.write` adds to the input's."""
    levels = predictor.levels if len(predictor.levels) > 1 else ()
    alarms = ["anomaly_score", "alarm"] * predictor.alarms
    return ["prediction", "lower", "upper", *alarms, *interval_columns(levels)]


@dataclasses.dataclass
class Validation:
    table: Table
    predictor: Predictor
    models: KeyedModels
    tracker: Tracker
    keeper: BookmarkKeeper
    holidays: str | None
    output: Output | None
    state: StateFile | None

    def __post_init__(self) -> None:
        self.n_rows = self.n_learnt = self.n_saved = self.n_corrected = self._n_changes = 0
        #: Results that are known before their rows come, by line and group.
        self.planned: dict[tuple[int, Group], Result] = {}
        self.between_rows = threading.Lock()
        self._is_consistent = True  # whether the bookmark has just the rows that the models have

    def step(self, row: Row) -> None:
        with self.between_rows:
            if row.is_old:
                self._record(row, None, self.write(row, None))
                return
            if row.y is None:
                result = self.planned.pop((row.line, row.group), None) or self._forecast([row])[0]
            else:
                with _blaming(row.line):
                    result = self.predictor.predict(self.models.get(row.group), row.x, row.y)
            # Written before it is learnt: if the write fails, a resumed run does this row again.
            position = self.write(row, result)
            if row.y is not None:
                with _blaming(row.line):
                    self.models.get(row.group).learn(row.x, row.y)
            self._record(row, result, position)

    def prepare(self, rows: list[Row]) -> None:
        """Forecast the next rows, which have no target, at once. That makes their `step` quick."""
        series: dict[Group, list[Row]] = collections.defaultdict(list)
        for row in rows:
            if (row.line, row.group) not in self.planned:
                series[self.tracker.key(row)].append(row)
        for own in series.values():
            with self.between_rows, contextlib.suppress(BadRow):  # `step` finds out which it is
                places = [(row.line, row.group) for row in own]
                self.planned.update(zip(places, self._forecast(own), strict=True))

    def model_of(self, key: Group) -> Entry:
        """The run's own for a series or, if that mixes it up with others, one of its rows alone."""
        structure = self.tracker.structure
        own = self.models.get(() if structure.series else key)
        is_mixed = structure.series and layout_of(own.regressor).series != structure.series
        if is_mixed and key in self.tracker.infos and (rows := self.tracker.series(key)).size:
            own = Entry(self.models.blank.clone())
            load(core_of(own.regressor), rows, structure.clock, FEW_ROWS)
        return own

    def _forecast(self, rows: list[Row]) -> list[Result]:
        key = self.tracker.key(rows[0])
        model, xs = self.model_of(key), [row.x for row in rows]
        with _blaming(rows[0].line):
            return self.predictor.forecast(model, xs, self.tracker.future(key))

    def step_by_group(
        self, batch: Batch, interrupts: Interrupts, advance: Callable[[int], None]
    ) -> None:
        """Do all of some rows or none, with the same results. `advance` is told the rows done."""
        with self.between_rows:
            with interrupts.deferred():
                self.models.store_changed()
            try:
                self.models.store.begin()
                with _blaming(0):
                    self._run_groups(batch, advance)
                positions = array.array("q")
                for row, result in batch:
                    positions.extend(
                        self.write(row, self.planned.get((row.line, row.group), result))
                    )
                with interrupts.deferred():
                    self._is_consistent = False
                    self.models.store.commit()
                    for i, (row, result) in enumerate(batch):
                        result = self.planned.pop((row.line, row.group), result)
                        self._record(row, result, Position(*positions[2 * i : 2 * i + 2]))
                    self._is_consistent = True
            except BaseException:
                self.models.store.roll_back()
                raise

    def _run_groups(self, batch: Batch, advance: Callable[[int], None]) -> None:
        n_done = self.n_rows

        def rows_of(group: Group) -> tuple[object, ...]:
            return [
                (row.x, row.y) for row in batch.rows_of(group, only_new=True)
            ], self.tracker.future(group)

        def take(group: Group, results: list[Result]) -> None:
            nonlocal n_done
            batch.put(group, results)
            advance(n_done := n_done + len(results))

        groups = sorted(batch.new, key=lambda group: -len(batch.new[group]))
        processes = choose_processes(self.models.blank.n_jobs, len(groups), batch.n_rows)
        self.models.map(self.predictor.validate, groups, rows_of, take, processes)

    def write(self, row: Row, result: Result | None) -> Position:
        if self.output is None:
            return Position()
        if result is None:
            return self.output.position
        added: list[Added] = [float(value) for value in (result.mean, result.lower, result.upper)]
        if self.predictor.alarms:
            is_warm = self.tracker.qualify(self.tracker.key(row), result).is_warm
            added += [result.anomaly_score if is_warm else None, result.alarm]
        if len(result.intervals) > 1:
            added += [float(end) for interval in result.intervals for end in interval]
        self.output.write(row, added)
        return self.output.position

    def _record(self, row: Row, result: Result | None, position: Position) -> None:
        self.keeper.add(row, position)
        self.n_rows += not row.is_old
        self.n_learnt += row.y is not None and not row.is_old
        self.tracker.add(row, result)

    def save(self) -> float:
        """Bring the output and the state up to date, and return the seconds that it took."""
        with self.between_rows:
            began = time.monotonic()
            if self.output:  # first: a bookmark must not point beyond the output's end
                self.output.flush()
            n_changes = self.n_learnt + self.n_corrected
            if self.state and self._n_changes < n_changes and self._is_consistent:
                bookmark = dataclasses.replace(
                    self.keeper.bookmark,
                    level=self.predictor.levels[-1],
                    usage=self.table.selection.usage(),
                    holidays=self.holidays,
                    series=SavedSeries(self.tracker.structure, self.tracker.infos).to_plain(),
                )
                self.state.save(self.models, self.table.by, bookmark, self.n_learnt)
                self.n_saved, self._n_changes = self.n_learnt, n_changes
            return time.monotonic() - began

    @contextlib.contextmanager
    def saving(self, seconds: float) -> Iterator[None]:
        """Save every so often, from a thread: the run itself may wait hours for its next row."""
        done = threading.Event()

        def keep_saving() -> None:
            took = 0.0
            while not done.wait(max(seconds, _REST * took)):
                try:
                    took = self.save()
                except (Unavailable, ScratchFailure) as error:
                    warn(f"{error}. Trying again in {seconds:g} s.")

        saver = threading.Thread(target=keep_saving, name="save --state", daemon=True)
        saver.start()
        try:
            yield
        finally:
            done.set()
            saver.join()


@contextlib.contextmanager
def _blaming(line: int) -> Iterator[None]:
    """The model refuses bad input with these errors, and stays as it was."""
    try:
        yield
    except CheckpointError:
        raise
    except (TypeError, ValueError) as error:
        raise BadRow(line, str(error)) from error
