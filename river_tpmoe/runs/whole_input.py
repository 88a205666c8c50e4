"""An input that is read to its end before anything is forecast."""

from __future__ import annotations

import collections
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from river_tpmoe.files.table import Group, Row, Table
from river_tpmoe.inputs.series import Series
from river_tpmoe.panel.times import Time, in_order
from river_tpmoe.runs.future_rows import RowMaker, as_series
from river_tpmoe.runs.stored_rows import Batch
from river_tpmoe.runs.structure import find_structure

_SAMPLE_ROWS = 20_000  # that show the clock and the series


class WholeInput(Batch):
    """Its rows that have a target, by series. `by` are the columns that tell those apart."""

    def __init__(self, table: Table, rows: Iterator[Row]) -> None:
        super().__init__()
        sample = list(itertools.islice(rows, _SAMPLE_ROWS))
        known = [row for row in sample if row.y is not None]
        self.structure = find_structure(known, table.clock, None if table.by else ())
        self.by, self.clock = table.key_columns(self.structure.series), self.structure.clock
        #: The rows that have a time and no target, without their cells.
        self.empty: dict[Group, list[Row]] = collections.defaultdict(list)
        self.n_undated, example = 0, None
        for row in itertools.chain(sample, rows):
            key, time = table.group_of(row.cells, self.by), row.x.get(self.clock or "")
            example = time if example is None and isinstance(time, Time) else example
            if self.clock and not isinstance(time, Time):
                self.n_undated += row.y is not None
            elif row.y is not None:
                self.add(row._replace(group=key))
            elif self.clock:
                self.empty[key].append(row._replace(cells={}, numbers={}))
        self.finish()
        self.maker = RowMaker(table, self.clock, example)

    def time_of(self, row: Any) -> float:
        return in_order(row.x[self.clock])

    def in_order(self, key: Group) -> list[Any]:
        return sorted(self.rows_of(key), key=self.time_of) if self.clock else self.rows_of(key)

    def series(self, key: Group, like: Series) -> Series:
        """Without a clock, its times count its rows."""
        rows = self.in_order(key)
        if not self.clock:
            return Series.of(((n, r.x, r.y) for n, r in enumerate(rows, 1)), like)
        series = as_series(((row.x, row.y) for row in rows), self.clock, like)
        return series._replace(blanks=np.array([self.time_of(r) for r in self.empty.get(key, [])]))
