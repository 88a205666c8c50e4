"""What is too large for memory, in temporary databases that go however the process ends."""

from __future__ import annotations

import json
import pickle
import sqlite3
from typing import Any

from river_tpmoe.cli.errors import EnvironmentFailure
from river_tpmoe.tables.table import Group

HISTORY_ROWS = 4096  # of each series: as many as a model remembers by default


class _Database:
    def __init__(self, schema: str) -> None:
        self._connection = sqlite3.connect("", isolation_level=None, check_same_thread=False)
        self._run(f"CREATE TABLE {schema}")

    def _run(self, statement: str, *values: object) -> list[Any]:
        try:
            return self._connection.execute(statement, values).fetchall()
        except sqlite3.OperationalError as error:
            raise EnvironmentFailure(
                f"cannot write a temporary file: {error}. Set TMPDIR to a folder with room"
            ) from error

    def close(self) -> None:
        self._connection.close()


class Store(_Database):
    """A checkpoint for each group."""

    def __init__(self) -> None:
        super().__init__("models (name TEXT PRIMARY KEY, checkpoint BLOB)")
        self.groups: set[Group] = set()

    def put(self, group: Group, checkpoint: bytes) -> None:
        self._run("REPLACE INTO models VALUES (?, ?)", json.dumps(group), checkpoint)
        self.groups.add(group)

    def get(self, group: Group) -> bytes | None:
        found = self._run("SELECT checkpoint FROM models WHERE name = ?", json.dumps(group))
        return found[0][0] if found else None

    def begin(self) -> None:
        self._run("BEGIN")

    def commit(self) -> None:
        self._run("COMMIT")

    def roll_back(self) -> None:
        self._connection.rollback()


class History(_Database):
    """The latest rows of each series, by their times. A series numbers its rows from 1."""

    def __init__(self) -> None:
        super().__init__("rows (name TEXT, number INT, time REAL, row BLOB, UNIQUE (name, number))")

    def add(self, series: Group, number: int, time: float, x: dict[str, Any], y: float) -> None:
        name = json.dumps(series)
        self._run("INSERT INTO rows VALUES (?, ?, ?, ?)", name, number, time, pickle.dumps((x, y)))
        if number % HISTORY_ROWS == 0:
            older = "SELECT rowid FROM rows WHERE name = ? ORDER BY time DESC, number DESC"
            delete = f"DELETE FROM rows WHERE rowid IN ({older} LIMIT -1 OFFSET ?)"
            self._run(delete, name, HISTORY_ROWS)

    def after(self, series: Group, number: int) -> list[tuple[dict[str, Any], float]]:
        """Return the x and y of the rows that came after that one, oldest first."""
        later = "SELECT row FROM rows WHERE name = ? AND number > ? ORDER BY time DESC, number DESC"
        found = self._run(f"{later} LIMIT ?", json.dumps(series), number, HISTORY_ROWS)
        return [pickle.loads(row) for (row,) in reversed(found)]

    def clear(self) -> None:
        self._run("DELETE FROM rows")
