"""Progressive validation: predict a row, write it, score it, learn it. And keep what was learnt."""

from __future__ import annotations

import collections
import contextlib
import dataclasses
import itertools
import threading
from collections.abc import Callable, Iterator

import click

from river_tpmoe.cli.bookmark import Trail
from river_tpmoe.cli.forecasters import Forecasters
from river_tpmoe.cli.interrupts import Interrupts
from river_tpmoe.cli.ledger import Ledger
from river_tpmoe.cli.notices import note, warn
from river_tpmoe.cli.output import Output, Position
from river_tpmoe.cli.predictor import Asked, Predictor, Result
from river_tpmoe.cli.shelf import Shelf
from river_tpmoe.cli.state import StateFile
from river_tpmoe.tables.errors import BadRow
from river_tpmoe.tables.notes import counted
from river_tpmoe.tables.table import Group, Row, Table

#: The most rows that are forecast at once.
FORECAST_ROWS = 4096


class Validation:
    def __init__(
        self,
        table: Table,
        shelf: Shelf,
        ledger: Ledger,
        forecasters: Forecasters,
        trail: Trail,
        *,
        level: float,
        output: Output | None,
        state: StateFile | None,
    ) -> None:
        self.shelf = shelf
        self.ledger = ledger
        self.output = output
        self.n_rows = self.n_learnt = self.n_saved = 0
        self._table = table
        self._forecasters = forecasters
        self._trail = trail
        self._level = level
        self._state = state
        self._prepared: dict[int, Result] = {}
        self._between_rows = threading.Lock()

    def step(self, row: Row) -> None:
        with self._between_rows:
            if row.y is None:
                result = self._prepared.pop(id(row), None) or self._forecast([row])[0]
            else:
                with _blaming(row):
                    result = self.shelf[row.group].predict(row.x, row.y)
            # Written before it is learnt: if the write fails, a resumed run does this row again.
            position = self._write(row, result)
            if row.y is not None:
                with _blaming(row):
                    self.shelf[row.group].learn(row.x, row.y)
            self._record(row, result, position)

    def prepare(self, rows: list[Row]) -> None:
        """Forecast the next rows, which have no target, at once. That makes their `step` quick."""
        series: dict[Group, list[Row]] = collections.defaultdict(list)
        for row in rows:
            series[self.ledger.key(row)].append(row)
        self._prepared = {}
        for own in series.values():
            with self._between_rows, contextlib.suppress(BadRow):  # `step` finds out which it is
                self._prepared.update(zip(map(id, own), self._forecast(own), strict=True))

    def _forecast(self, rows: list[Row]) -> list[Result]:
        key = self.ledger.key(rows[0])
        model = self._forecasters.for_row(key)
        with _blaming(rows[0]):
            return model.forecast([row.x for row in rows], self.ledger.asked(key))

    def step_by_group(
        self, rows: list[Row], interrupts: Interrupts, advance: Callable[[int], None]
    ) -> None:
        """Do all of some rows or none, with the same results, fetching each model only once."""
        places: dict[Group, list[int]] = collections.defaultdict(list)
        for place, row in enumerate(rows):
            places[row.group].append(place)
        results: dict[int, Result] = {}
        self._prepared = {}
        with self._between_rows:
            with interrupts.deferred():
                self.shelf.begin()
            try:
                for group, own in places.items():
                    found = _run(
                        self.shelf[group], [rows[p] for p in own], self.ledger.asked(group)
                    )
                    results.update(zip(own, found, strict=True))
                    advance(self.n_rows + len(results))
                positions = [self._write(row, results[place]) for place, row in enumerate(rows)]
                with interrupts.deferred():
                    self.shelf.commit()
                    for place, row in enumerate(rows):
                        self._record(row, results[place], positions[place])
            except BaseException:
                self.shelf.roll_back()
                raise

    def forecast(self, n_steps: int) -> None:
        """Write and sketch the future rows of each series, once the ledger is settled."""
        from river_tpmoe.cli.horizon import Horizon  # slow for --help: loads NumPy

        ledger = self.ledger
        horizon = Horizon(n_steps, self._table, ledger)
        for key in ledger.seen:
            sketch = ledger.sketch(key)
            with self._forecasters.for_future(key) as model:
                rows, asked = horizon.rows(key, model), ledger.asked(key)
                while batch := list(itertools.islice(rows, FORECAST_ROWS)):
                    xs = [row.x for row in batch]
                    for row, result in zip(batch, model.forecast(xs, asked), strict=True):
                        self._write(row, result)
                        if sketch:
                            sketch.add(row.x.get(ledger.structure.clock or ""), None, result)
                    asked = asked.then(xs)
        each = f" for each of {len(ledger.seen):,} series" if len(ledger.seen) > 1 else ""
        how = ", from the rows sorted by their times" if self._forecasters.has_sorted else ""
        note(f"Forecast {counted(n_steps, 'row')}{each}{how}.")
        horizon.report()

    def _write(self, row: Row, result: Result) -> Position:
        if self.output is None:
            return Position()
        self.output.write(row, result)
        return self.output.position

    def _record(self, row: Row, result: Result, position: Position) -> None:
        self._trail.add(row, position)
        self.n_rows += 1
        self.n_learnt += row.y is not None
        self.ledger.add(row, result)

    def save(self) -> None:
        with self._between_rows:
            if self._state and self.n_saved < self.n_learnt:
                bookmark = dataclasses.replace(
                    self._trail.bookmark,
                    level=self._level,
                    usage=self._table.usage,
                    series=self.ledger.to_save(),
                )
                self._state.save(self.shelf, self._table.by, bookmark, self.n_learnt)
                self.n_saved = self.n_learnt

    @contextlib.contextmanager
    def saving(self, seconds: float) -> Iterator[None]:
        """Save every so often, from a thread: the run itself may wait hours for its next row."""
        done = threading.Event()

        def keep_saving() -> None:
            while not done.wait(seconds):
                try:
                    self.save()
                except click.ClickException as error:
                    warn(f"{error.message}. Trying again in {seconds:g} s.")

        saver = threading.Thread(target=keep_saving, name="save --state", daemon=True)
        saver.start()
        try:
            yield
        finally:
            done.set()
            saver.join()


def _run(model: Predictor, rows: list[Row], asked: Asked) -> list[Result]:
    """Predict and learn some rows of one series."""
    results: list[Result] = []
    for is_asked, run in itertools.groupby(rows, lambda row: row.y is None):
        own = list(run)
        if is_asked:
            with _blaming(own[0]):
                results += model.forecast([row.x for row in own], asked)
        for row in () if is_asked else own:
            assert row.y is not None
            with _blaming(row):
                results.append(model.predict(row.x, row.y))
                model.learn(row.x, row.y)
        asked = Asked()
    return results


@contextlib.contextmanager
def _blaming(row: Row) -> Iterator[None]:
    """The model refuses bad input with these errors, and stays as it was."""
    try:
        yield
    except (TypeError, ValueError) as error:
        raise BadRow(row.line, str(error)) from error
