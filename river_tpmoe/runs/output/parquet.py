"""Rows as Parquet. They are held as text, and get their columns' types when the file is written."""

from __future__ import annotations

import contextlib
import datetime as dt
import struct
import zlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import parquet

from river_tpmoe.runs.output.base import Added, Output, Position, as_text
from river_tpmoe.runtime import atomic
from river_tpmoe.tables import cells
from river_tpmoe.tables.notes import spelt
from river_tpmoe.tables.table import Row

_CHUNK_ROWS = 10_000
_DATES = (pa.timestamp("us"), pa.timestamp("us", "UTC"))


def _checksum(crc: int, predictions: Iterable[Any]) -> int:
    return zlib.crc32(b"".join(struct.pack("<d", value) for value in predictions), crc)


class ParquetOutput(Output):
    """Its position counts rows. `types` are those of a Parquet input, which its columns keep."""

    def __init__(
        self, path: Path, names: Sequence[str], added: Sequence[str], types: Mapping[str, Any]
    ) -> None:
        super().__init__(path, names, added)
        self._types = {self._renamed.get(name, name): kind for name, kind in types.items()}
        self._rows: list[list[str | None]] = []
        self._chunks: list[pa.Table] = []
        self._kinds: list[set[type]] = [set() for _ in self._header]
        self._earlier: pa.Table | None = None

    def _find(self, kept: Position) -> list[str] | None:
        with contextlib.suppress(pa.ArrowException, KeyError, struct.error):
            self._earlier = earlier = parquet.read_table(self._path).slice(0, kept.size)
            if (len(earlier), _checksum(0, earlier["prediction"].to_pylist())) == kept:
                return earlier.column_names
        return None

    def _open(self) -> None:
        if self._kept.size and (earlier := self._earlier) is not None:
            self._types |= {f.name: f.type for f in earlier.schema if earlier[f.name].drop_null()}
            absent = pa.nulls(len(earlier))
            columns = [earlier[n] if n in earlier.column_names else absent for n in self._header]
            self._chunks.append(pa.table([c.cast(pa.string()) for c in columns], self._header))

    def _value(self, row: Row, name: str) -> Any:
        """A cell as the run has read it."""
        if isinstance(moment := row.x.get(name), dt.datetime):
            return moment
        raw = row.cells.get(name)
        return row.numbers.get(name, raw) if isinstance(raw, str) else raw

    def _write(self, row: Row, added: Sequence[Added]) -> None:
        self._warn_of_new_keys(row)
        texts: list[str | None] = []
        values = [*(self._value(row, name) for name in self._names), *added]
        for name, value, kinds in zip(self._header, values, self._kinds, strict=True):
            if name in self._types and name in row.cells and name not in self._added:
                value = value if isinstance(value, dt.datetime) else row.cells[name]
            if value is None or value == "":
                texts.append(None)
                continue
            kinds.add(type(value))
            texts.append(spelt(value) if isinstance(value, dt.datetime) else as_text(value))
        self._rows.append(texts)
        prediction = added[self._added.index("prediction")]
        self.position = Position(self.position.size + 1, _checksum(self.position.crc, [prediction]))
        if len(self._rows) >= _CHUNK_ROWS:
            self._end_chunk()

    def _end_chunk(self) -> None:
        columns = [[row[i] for row in self._rows] for i in range(len(self._header))]
        self._chunks.append(pa.table([pa.array(c, pa.string()) for c in columns], self._header))
        self._rows = []

    def _typed(self, name: str, texts: pa.ChunkedArray, kinds: set[type]) -> pa.ChunkedArray:
        """A column in the first of its likely types that holds all its values, or else as text."""
        likely = [self._types[name]] if name in self._types else []
        if kinds == {bool}:
            likely.append(pa.bool_())
        elif dt.datetime in kinds:
            likely += _DATES
        elif float in kinds or int in kinds or likely or name in self._added:
            likely.append(pa.float64())
        for kind in likely:
            with contextlib.suppress(pa.ArrowException):
                return texts.cast(kind)
        if float in kinds:  # beside words for a missing value
            known = [t if t and not cells.is_missing(t) else None for t in texts.to_pylist()]
            with contextlib.suppress(pa.ArrowException):
                return pa.chunked_array([known], pa.string()).cast(pa.float64())
        return texts

    def _flush(self) -> None:
        self._end_chunk()
        columns = pa.concat_tables(self._chunks).columns
        table = pa.table(list(map(self._typed, self._header, columns, self._kinds)), self._header)
        with atomic.replacing(self._path) as file:
            parquet.write_table(table, file)
