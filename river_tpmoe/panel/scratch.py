"""What is too large for memory, in temporary databases that go however the process ends."""

from __future__ import annotations

import contextlib
import json
import sqlite3
import threading
from collections.abc import Iterator
from typing import Any

from river_tpmoe.panel.stores import Stored


class ScratchFailure(Exception):
    """The temporary file cannot be written."""


class Database:
    """One table, which any thread may use."""

    def __init__(self, schema: str) -> None:
        self._connection = sqlite3.connect("", isolation_level=None, check_same_thread=False)
        self._lock = threading.RLock()
        self._run(f"CREATE TABLE {schema}")

    def _run(self, statement: str, *values: object) -> list[Any]:
        with self._locked():
            return self._connection.execute(statement, values).fetchall()

    def _run_many(self, statement: str, rows: list[Any]) -> None:
        with self._locked(), self._connection:
            self._connection.execute("BEGIN")
            self._connection.executemany(statement, rows)

    @contextlib.contextmanager
    def _locked(self) -> Iterator[None]:
        try:
            with self._lock:
                yield
        except sqlite3.OperationalError as error:
            raise ScratchFailure(
                f"cannot write a temporary file: {error}. Set TMPDIR to a folder with room"
            ) from error

    def close(self) -> None:
        self._connection.close()


class ScratchStore(Database):
    """A store of models, whose keys are tuples of text."""

    def __init__(self) -> None:
        super().__init__("models (name TEXT PRIMARY KEY, rows BLOB, checkpoint BLOB)")

    def __setitem__(self, key: tuple[str, ...], stored: Stored) -> None:
        self._run("REPLACE INTO models VALUES (?, ?, ?)", json.dumps(key), *stored[::-1])

    def get(self, key: tuple[str, ...]) -> Stored | None:
        found = self._run("SELECT checkpoint, rows FROM models WHERE name = ?", json.dumps(key))
        return Stored(*found[0]) if found else None

    def __iter__(self) -> Iterator[tuple[str, ...]]:
        names = self._run("SELECT name FROM models")
        return iter(sorted(tuple(json.loads(name)) for (name,) in names))

    def begin(self) -> None:
        """Start a stretch of changes that `roll_back` undoes, up to `commit`."""
        self._run("BEGIN")

    def commit(self) -> None:
        self._run("COMMIT")

    def roll_back(self) -> None:
        self._connection.rollback()
