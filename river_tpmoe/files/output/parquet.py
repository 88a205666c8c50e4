"""Rows as Parquet. They are held in memory until the file is written."""

from __future__ import annotations

import array
import contextlib
import datetime as dt
import itertools
import struct
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import parquet

from river_tpmoe.files import cells
from river_tpmoe.files.formats.parquet import FIRST_LINE, Parquet, python_values
from river_tpmoe.files.formats.source import Source
from river_tpmoe.files.notes import spelt
from river_tpmoe.files.output.base import Added, Output, Position
from river_tpmoe.files.table import Row
from river_tpmoe.runtime import atomic

_CHUNK_ROWS = 10_000
_DATES = (pa.timestamp("us"), pa.timestamp("us", "UTC"))


def _checksum(crc: int, predictions: Iterable[Any]) -> int:
    return zlib.crc32(b"".join(struct.pack("<d", value) for value in predictions), crc)


class ParquetOutput(Output):
    """Its position counts rows.

    The columns of a Parquet input are copied from it. The other cells, and those of rows
    that the input lacks, are held as text, and get their types when the file is written.
    """

    def __init__(
        self, path: Path, names: Sequence[str], added: Sequence[str], source: Source
    ) -> None:
        super().__init__(path, names, added)
        self._source = source
        self._copied: dict[str, pa.ChunkedArray] = {}  # by their names in the output
        self._places = array.array("q")  # of the rows in the input, or -1
        self._rows: list[list[str | None]] = []
        self._chunks: list[pa.Table] = []
        self._kinds: dict[str, set[type]] = {}
        self._earlier = pa.table({})

    def _find(self, kept: Position) -> list[str] | None:
        with contextlib.suppress(pa.ArrowException, KeyError, struct.error):
            self._earlier = earlier = parquet.read_table(self._path).slice(0, kept.size)
            if (len(earlier), _checksum(0, earlier["prediction"].to_pylist())) == kept:
                return earlier.column_names
        return None

    def _open(self) -> None:
        self._earlier = self._earlier.slice(0, self._kept.size)
        self._kinds = {name: set() for name in self._header}
        if isinstance(source := self._source, Parquet):
            columns = dict(zip(source.names, zip(*source.arrays(), strict=True), strict=True))
            for name, heading in zip(self._names, self._header, strict=False):
                if name in columns:
                    self._copied[heading] = pa.chunked_array(columns[name])

    def _value(self, row: Row, name: str) -> Any:
        """A cell as the run has read it."""
        if isinstance(moment := row.x.get(name), dt.datetime):
            return moment
        raw = row.cells.get(name)
        return raw if isinstance(raw, bool) else row.numbers.get(name, raw)

    def _write(self, row: Row, added: Sequence[Added]) -> None:
        self._warn_of_new_keys(row)
        self._places.append(row.line - FIRST_LINE if row.line else -1)
        texts: list[str | None] = []
        values = [*(self._value(row, name) for name in self._names), *added]
        for name, heading, value in zip(
            [*self._names, *self._added], self._header, values, strict=True
        ):
            if heading in self._copied:
                value = None if row.line else row.cells.get(name)
            text = spelt(value) if isinstance(value, dt.datetime) else cells.as_text(value)
            texts.append(text or None)
            if text and (not isinstance(value, str) or (row.line and cells.present(value))):
                self._kinds[heading].add(type(value))
        self._rows.append(texts)
        prediction = added[self._added.index("prediction")]
        self.position = Position(self.position.size + 1, _checksum(self.position.crc, [prediction]))
        if len(self._rows) >= _CHUNK_ROWS:
            self._end_chunk()

    def _end_chunk(self) -> None:
        columns = [[row[i] for row in self._rows] for i in range(len(self._header))]
        self._chunks.append(pa.table([pa.array(c, pa.string()) for c in columns], self._header))
        self._rows = []

    def _column(self, name: str, texts: pa.ChunkedArray) -> pa.ChunkedArray:
        """Return a column in the first of its likely types that holds all its values."""
        parts, likely = [texts], _likely_types(self._kinds[name], name in self._added)
        if len(self._earlier) and name in self._earlier.column_names:
            earlier = self._earlier[name]
            likely = [earlier.type] * (earlier.null_count < len(earlier)) + likely
        else:
            earlier = pa.chunked_array([pa.nulls(len(self._earlier))])
        if (own := self._copied.get(name)) is not None:
            parts = []
            for is_copied, run in itertools.groupby(enumerate(self._places), lambda p: p[1] >= 0):
                rows, places = zip(*run, strict=True)
                parts.append(_taken(own, places) if is_copied else texts[rows[0] : rows[-1] + 1])
            is_number = pa.types.is_integer(own.type) or pa.types.is_decimal(own.type)
            likely = [own.type, *([pa.float64()] if is_number else _DATES)]
        parts.insert(0, earlier)
        for kind in likely:
            with contextlib.suppress(pa.ArrowException, ValueError):
                return pa.chunked_array([_cast(p, kind) for c in parts for p in c.chunks], kind)
        values = (
            value for part in parts for chunk in part.chunks for value in python_values(chunk)
        )
        return pa.chunked_array([[cells.as_text(value) or None for value in values]], pa.string())

    def _flush(self) -> None:
        self._end_chunk()
        columns = pa.concat_tables(self._chunks).columns
        table = pa.table(list(map(self._column, self._header, columns)), self._header)
        with atomic.replacing(self._path) as file:
            parquet.write_table(table, file)


def _likely_types(kinds: set[type], is_added: bool) -> list[pa.DataType]:
    if str in kinds or not (kinds or is_added):
        return [pa.string()]
    if dt.datetime in kinds:
        return list(_DATES)
    exact = {bool: pa.bool_(), int: pa.int64(), dt.date: pa.date32()}
    return [*(kind for own, kind in exact.items() if kinds == {own}), pa.float64()]


def _taken(column: pa.ChunkedArray, places: Sequence[int]) -> pa.ChunkedArray:
    try:
        return column.take(pa.array(places, pa.int64()))
    except pa.ArrowNotImplementedError:  # as for views of strings
        return pa.chunked_array([c for i in places for c in column[i : i + 1].chunks], column.type)


def _cast(part: pa.Array, kind: pa.DataType) -> pa.Array:
    if part.null_count == len(part):
        return pa.nulls(len(part), kind)
    if part.type == kind or part.type != pa.string():
        return part.cast(kind)
    if pa.types.is_dictionary(kind):
        return part.cast(kind.value_type).dictionary_encode().cast(kind)
    if pa.types.is_time(kind):
        return pa.array([text and dt.time.fromisoformat(text) for text in part.to_pylist()], kind)
    with contextlib.suppress(pa.ArrowInvalid):
        return part.cast(kind)
    # Beside values, a word for a missing one is no text.
    return pa.array(map(cells.present, part.to_pylist()), pa.string()).cast(kind)
