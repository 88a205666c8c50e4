"""Rows as CSV, TSV, JSON Lines or JSON."""

from __future__ import annotations

import contextlib
import csv
import datetime as dt
import io
import json
import math
import re
import sys
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO

from river_tpmoe.files import cells
from river_tpmoe.files.notes import spelt
from river_tpmoe.files.output import packing
from river_tpmoe.files.output.base import STANDARD_STREAM, Added, Output, Position
from river_tpmoe.files.table import Row

_DELIMITERS = {".tsv": "\t", ".tab": "\t", ".jsonl": None, ".ndjson": None, ".json": None}
# Where the list separator is a semicolon, a spreadsheet starts a cell after each one.
_FORMULA = re.compile(r"""(?:^|(?<=[;\t]))(?=[\s\0"]*[-=+@＝＋－＠])|^(?=[\t\r])""")


def defuse(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run. Numbers stay as they are.

    >>> defuse("=1+1"), defuse("-1,5")
    ("'=1+1", '-1,5')
    """
    if not _FORMULA.search(text):
        return text
    bare = text.strip(" ")
    is_number = bare.isprintable() and not bare[-1:].isalpha() and cells.number_readings(bare)
    return text if is_number or not bare.strip("-") else _FORMULA.sub("'", text)


class TextOutput(Output):
    """Writes and flushes row by row: to a temporary file if the output has to be packed."""

    def __init__(self, path: Path, names: Sequence[str], added: Sequence[str]) -> None:
        super().__init__(path, names, added)
        self._delimiter = _DELIMITERS.get(packing.ending_of(path), ",")
        self._file: IO[bytes] | None = None

    def _as_heading(self, name: str) -> str:
        return defuse(name)

    def _earlier_lines(self, size: int) -> Iterator[bytes]:
        for line in packing.unpack(self._path):
            yield line
            if (size := size - len(line)) <= 0:
                return

    def _find(self, kept: Position) -> list[str] | None:
        found = Position()
        for line in self._earlier_lines(kept.size):
            found = Position(found.size + len(line), zlib.crc32(line, found.crc))
        if found != kept:
            return None
        if self._delimiter is None:
            return self._added  # each line has its own keys
        lines = (line.decode() for line in self._earlier_lines(kept.size))
        return next(csv.reader(lines, delimiter=self._delimiter))

    def _open(self) -> None:
        size = self._kept.size
        if self._path == STANDARD_STREAM:
            self._file = sys.stdout.buffer
        elif packing.is_packed(self._path):
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
            self._file.writelines(self._earlier_lines(size) if size else ())
        else:
            self._file = open(self._path, "r+b" if size else "wb")  # noqa: SIM115
            if size:
                self._file.truncate(self._file.seek(size))
        if self._delimiter is not None and not size:
            self._emit(self._as_csv(list(map(defuse, self._header))))

    def _write(self, row: Row, added: Sequence[Added]) -> None:
        if self._delimiter is None:
            self._emit(self._as_json(row, added))
            return
        self._warn_of_new_keys(row)
        copied = [defuse(cells.as_text(row.cells.get(name))) for name in self._names]
        self._emit(self._as_csv([*copied, *map(_as_added, added)]))

    def _flush(self) -> None:
        if self._file is not None and packing.is_packed(self._path):
            self._file.seek(0)
            try:
                packing.pack(self._file, self._path)
            finally:
                self._file.seek(0, io.SEEK_END)

    def close(self) -> None:
        if self._file is not None and self._path != STANDARD_STREAM:
            with contextlib.suppress(OSError):  # each row was flushed, or its failure reported
                self._file.close()

    def _emit(self, text: str) -> None:
        assert self._file is not None
        data = text.encode("utf-8", "backslashreplace")
        self._file.write(data)
        self._file.flush()
        self.position = Position(
            self.position.size + len(data), zlib.crc32(data, self.position.crc)
        )

    def _as_csv(self, texts: list[str]) -> str:
        line = io.StringIO()
        # With both characters in the line end, `csv` quotes a cell that holds either.
        csv.writer(line, delimiter=self._delimiter or ",", lineterminator="\r\n").writerow(texts)
        return line.getvalue().removesuffix("\r\n") + "\n"

    def _as_json(self, row: Row, added: Sequence[Added]) -> str:
        record = {
            self._renamed.get(name, name): raw
            if isinstance(raw, int | float)
            else row.numbers.get(name, raw)
            for name, raw in row.cells.items()
        }
        values = (spelt(value) if isinstance(value, dt.datetime) else value for value in added)
        record.update(zip(self._added, values, strict=True))
        finite = {
            name: None if isinstance(value, float) and not math.isfinite(value) else value
            for name, value in record.items()
        }
        return json.dumps(finite, ensure_ascii=False, default=cells.as_text) + "\n"


def _as_added(value: Added) -> str:
    if isinstance(value, dt.datetime):
        return spelt(value)
    return cells.as_text(value) if value is None or isinstance(value, int) else repr(float(value))
