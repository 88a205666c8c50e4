"""Progressive validation: predict a row, write it, score it, learn it. And keep what was learnt."""

from __future__ import annotations

import collections
import contextlib
import dataclasses
import threading
from collections.abc import Callable, Iterator

import click

from river_tpmoe.cli.bookmark import Trail
from river_tpmoe.cli.forecasters import Forecasters
from river_tpmoe.cli.interrupts import Interrupts
from river_tpmoe.cli.ledger import Ledger
from river_tpmoe.cli.notices import note, warn
from river_tpmoe.cli.output import Output, Position
from river_tpmoe.cli.predictor import Predictor, Result
from river_tpmoe.cli.shelf import Shelf
from river_tpmoe.cli.state import StateFile
from river_tpmoe.tables.errors import BadRow
from river_tpmoe.tables.notes import counted
from river_tpmoe.tables.table import Group, Row, Table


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
        self._between_rows = threading.Lock()

    def step(self, row: Row) -> None:
        with self._between_rows:
            if row.y is None:
                model = self._forecasters.for_row(self.ledger.key(row))
            else:
                model = self.shelf[row.group]
            result = _predict(model, row, self.ledger.n_asked(row))
            # Written before it is learnt: if the write fails, a resumed run does this row again.
            position = self._write(row, result)
            _learn(model, row)
            self._record(row, result, position)

    def step_by_group(
        self, rows: list[Row], interrupts: Interrupts, advance: Callable[[int], None]
    ) -> None:
        """Do all of some rows or none, with the same results, fetching each model only once."""
        places: dict[Group, list[int]] = collections.defaultdict(list)
        for place, row in enumerate(rows):
            places[row.group].append(place)
        results: dict[int, Result] = {}
        with self._between_rows:
            with interrupts.deferred():
                self.shelf.begin()
            try:
                for group, own in places.items():
                    model, n_asked = self.shelf[group], self.ledger.n_asked(rows[own[0]])
                    for place in own:
                        results[place] = _predict(model, rows[place], n_asked)
                        _learn(model, rows[place])
                        n_asked = n_asked + 1 if rows[place].y is None else 0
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
                for row, ahead in horizon.rows(key, model):
                    result = model.predict(row.x, None, ahead)
                    self._write(row, result)
                    if sketch:
                        sketch.add(row.x.get(ledger.structure.clock or ""), None, result)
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


def _predict(model: Predictor, row: Row, n_asked: int) -> Result:
    """Each row without a target lies one step further ahead than the one before."""
    with _blaming(row):
        return model.predict(row.x, row.y, n_asked + 1 if row.y is None else 1)


def _learn(model: Predictor, row: Row) -> None:
    if row.y is not None:
        with _blaming(row):
            model.learn(row.x, row.y)


@contextlib.contextmanager
def _blaming(row: Row) -> Iterator[None]:
    """The model refuses bad input with these errors, and stays as it was."""
    try:
        yield
    except (TypeError, ValueError) as error:
        raise BadRow(row.line, str(error)) from error
