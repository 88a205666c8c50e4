"""How a run takes its rows: one by one or, for the groups of a file, in batches on the pool."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Iterator

from river_tpmoe.files.errors import BadRow
from river_tpmoe.files.table import Row
from river_tpmoe.runs.bad_rows import BadRows
from river_tpmoe.runs.batch import Batch
from river_tpmoe.runs.interrupts import Interrupts
from river_tpmoe.runs.validation import FORECAST_ROWS, Validation

_ROWS_ALONE = 1000  # a file of up to so many is not worth the pool
# A batch has enough rows for each group to pay for fetching its model, and enough groups to share.
_ROWS_PER_GROUP, _FEWEST_ROWS, _MOST_UNSHARED = 64, 16_384, 100_000


class Feeder:
    """`show` is told how many rows are done, and how many have been read."""

    def __init__(
        self,
        validation: Validation,
        bad_rows: BadRows,
        interrupts: Interrupts,
        show: Callable[[int, int], None],
    ) -> None:
        self._validation, self._bad_rows = validation, bad_rows
        self._interrupts, self._show = interrupts, show

    def feed(self, rows: Iterator[Row], *, is_file: bool) -> None:
        """A pipe is answered row by row, since the next row may take hours to come."""
        row = next(rows, None)
        while row is not None:
            if is_file and self._wants_batches(row):
                self._feed_batches(row, rows)
                return
            if is_file and row.y is None:
                row = self._feed_future(row, rows)
            else:
                self._step(row)
                row = next(rows, None)

    def _feed_future(self, first: Row, rest: Iterator[Row]) -> Row | None:
        """Forecast at once the rows that have no target, and return the one after them."""
        rows = [first]
        try:
            while (row := next(rest, None)) and row.y is None and len(rows) < FORECAST_ROWS:
                rows.append(row)
        except Exception:  # an error in reading a row waits until those before it are done
            self._step_future(rows)
            raise
        self._step_future(rows)
        return row

    def _step_future(self, rows: list[Row]) -> None:
        self._validation.prepare(rows)
        for row in rows:
            self._step(row)

    def _wants_batches(self, row: Row) -> bool:
        models, is_long = self._validation.models, self._validation.n_rows >= _ROWS_ALONE
        is_shared = is_long and models.blank.n_jobs != 1
        return bool(row.group) and (is_shared or models.would_evict(row.group))

    def _step(self, row: Row) -> None:
        try:
            with self._interrupts.deferred(may_block=True):
                self._validation.step(row)
        except BadRow as problem:
            self._bad_rows.reject(problem)
        self._show(self._validation.n_rows, self._validation.n_rows)

    def _feed_batches(self, first: Row, rest: Iterator[Row]) -> None:
        planned = self._validation.planned
        for row in itertools.chain([first], rest):
            with contextlib.closing(Batch()) as batch:
                batch.add(row, (row.line, row.group) in planned)
                try:
                    while not _is_full(batch) and (later := next(rest, None)):
                        batch.add(later, (later.line, later.group) in planned)
                except Exception:
                    self._run(batch)
                    raise
                self._run(batch)

    def _run(self, batch: Batch) -> None:
        n_read = self._validation.n_rows + batch.n_rows
        try:
            self._validation.step_by_group(batch, self._interrupts, lambda n: self._show(n, n_read))
        except BadRow:  # it was undone, so that the rows before the bad one can be kept
            for row, _ in batch:
                self._step(row)


def _is_full(batch: Batch) -> bool:
    if batch.n_rows < max(_FEWEST_ROWS, _ROWS_PER_GROUP * len(batch.places)):
        return False
    return 2 * batch.n_largest <= batch.n_rows or batch.n_rows >= _MOST_UNSHARED
