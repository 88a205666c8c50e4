"""Rows that are too many for memory, in a temporary database."""

from __future__ import annotations

import collections
import json
import pickle
from collections.abc import Iterator, Sequence
from typing import Any

from river_tpmoe.files.table import Group, Row
from river_tpmoe.panel.scratch import Database

_PAGE = 1000  # rows that are written or read at once


class Batch(Database):
    """Rows that are read in one order, worked on group by group, and then given back in order."""

    def __init__(self) -> None:
        super().__init__("rows (place INTEGER PRIMARY KEY, row BLOB)")
        self._run("CREATE TABLE results (place INTEGER PRIMARY KEY, result BLOB)")
        self.places: dict[Group, list[int]] = collections.defaultdict(list)
        self.new: dict[Group, list[int]] = collections.defaultdict(list)  # that need work
        self.n_rows = self.n_largest = 0  # the rows of all groups, and of the largest
        self._new: list[tuple[int, bytes]] = []

    def add(self, row: Row, is_done: bool = False) -> None:
        self.places[row.group].append(self.n_rows)
        if not (row.is_old or is_done):
            self.new[row.group].append(self.n_rows)
        self._new.append((self.n_rows, pickle.dumps(tuple(row))))
        self.n_rows += 1
        self.n_largest = max(self.n_largest, len(self.places[row.group]))
        if len(self._new) >= _PAGE:
            self._flush()

    def _flush(self) -> None:
        with self._lock:
            if new := self._new:
                self._new = []
                self._run_many("INSERT INTO rows VALUES (?, ?)", new)

    def rows_of(self, group: Group, *, only_new: bool = False) -> list[Row]:
        self._flush()
        own = "SELECT row FROM rows WHERE place IN (SELECT value FROM json_each(?)) ORDER BY place"
        found = self._run(own, json.dumps((self.new if only_new else self.places)[group]))
        return [Row(*pickle.loads(row)) for (row,) in found]

    def put(self, group: Group, results: Sequence[Any]) -> None:
        """Keep a result for each of a group's new rows."""
        pairs = zip(self.new[group], map(pickle.dumps, results), strict=True)
        self._run_many("INSERT INTO results VALUES (?, ?)", list(pairs))

    def __iter__(self) -> Iterator[tuple[Row, Any]]:
        """Yield each row with its result, which is None if it has none."""
        self._flush()
        page = "SELECT row, result FROM rows LEFT JOIN results USING (place) WHERE place >= ?"
        for start in range(0, self.n_rows, _PAGE):
            for row, result in self._run(f"{page} ORDER BY place LIMIT ?", start, _PAGE):
                yield Row(*pickle.loads(row)), result and pickle.loads(result)
