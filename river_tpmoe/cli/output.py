"""The input's rows with their predictions, as CSV, TSV or JSON Lines."""

from __future__ import annotations

import contextlib
import csv
import io
import json
import math
import re
import sys
import zlib
from pathlib import Path
from typing import IO, Any, NamedTuple

from river_tpmoe.cli.errors import UsageError, explaining_os_errors
from river_tpmoe.cli.notices import note, warn
from river_tpmoe.cli.predictor import Result
from river_tpmoe.tables import cells
from river_tpmoe.tables.notes import listed, quoted
from river_tpmoe.tables.table import Row, Table

ADDED = ("prediction", "lower", "upper")
ADDED_FOR_ALARMS = ("anomaly_score", "alarm")
STANDARD_STREAM = Path("-")

_DELIMITERS = {".tsv": "\t", ".tab": "\t", ".jsonl": None, ".ndjson": None}
_UNWRITTEN = {".gz", ".zip", ".bz2", ".xz", ".zst", ".xlsx", ".xls", ".parquet"}
# Where the list separator is a semicolon, a spreadsheet starts a cell after each one.
_FORMULA = re.compile(r"""(?:^|(?<=[;\t]))(?=[\s\0"]*[-=+@＝＋－＠])|^(?=[\t\r])""")


class Position(NamedTuple):
    """How much output there is, and the checksum by which to know it again."""

    size: int = 0
    crc: int = 0


def check_format(path: Path) -> None:
    if path.suffix.lower() in _UNWRITTEN:
        raise UsageError(
            f"--output writes .csv, .tsv or .jsonl, not {path.suffix}. To compress, pipe "
            "`--output -` through gzip"
        )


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


class Output:
    """Writes and flushes row by row. The file is not touched before the first row."""

    def __init__(self, path: Path, table: Table, *, alarms: bool = False) -> None:
        self.position = Position()
        self._path = path
        self._added = ADDED + ADDED_FOR_ALARMS * alarms
        self._kept = Position()
        self._follows_skipped_rows = False
        self._delimiter = _DELIMITERS.get(path.suffix.lower(), ",")
        self._names = list(table.names)
        self._reported = set(self._names)
        self._file: IO[bytes] | None = None
        self._renamed = {name: _free_name(name, self._names) for name in self._added}
        if taken := [name for name in self._added if name in self._names]:
            new = [self._renamed[name] for name in taken]
            note(f"In the output, the input's {listed(taken)} become {listed(new)}.")

    def keep(self, kept: Position) -> bool:
        """Write after what `kept` describes, if the file begins with that. Return if it does."""
        self._follows_skipped_rows = True
        if self._path == STANDARD_STREAM or not kept.size:
            return False
        with explaining_os_errors(f"read --output {self._path}"):
            if not _starts_with(self._path, kept):
                return False
            self._check_header()
        self._kept = kept
        return True

    def _check_header(self) -> None:
        if self._delimiter is None:
            return
        with open(self._path, encoding="utf-8", newline="") as file:
            header = next(csv.reader(file, delimiter=self._delimiter))
        if header[-1] != self._added[-1]:
            how = "with" if header[-1] == ADDED_FOR_ALARMS[-1] else "without"
            raise UsageError(
                f"--output {self._path} has the earlier rows, written {how} --alarms, so its "
                f"columns would not fit. Run {how} --alarms, or name another --output"
            )

    def write(self, row: Row, result: Result) -> None:
        values = *map(float, (result.mean, result.lower, result.upper)), result.anomaly_score
        added = dict(zip(self._added, (*values, result.alarm), strict=False))
        self._start()
        if self._delimiter is None:
            self._emit(self._as_json(row, added))
            return
        for name in row.cells.keys() - self._reported:
            self._reported.add(name)
            warn(
                f"{quoted(name)} first appears on line {row.line}, after the output's header was "
                "written, so it is not copied. An --output named *.jsonl keeps every key."
            )
        copied = [defuse(_as_text(row.cells.get(name))) for name in self._names]
        self._emit(self._as_csv([*copied, *map(_as_added, added.values())]))

    def ensure_header(self) -> None:
        """End a run that had no new row. It leaves an existing file as it is."""
        if self._path == STANDARD_STREAM or not self._path.exists():
            self._start()

    def _start(self) -> None:
        if self._file is not None:
            return
        with explaining_os_errors(f"write --output {self._path}"):
            self._file = self._open()
        if self._delimiter is not None and not self.position.size:
            names = [defuse(self._renamed.get(name, name)) for name in self._names]
            self._emit(self._as_csv([*names, *self._added]))

    def close(self) -> None:
        if self._file is not None and self._path != STANDARD_STREAM:
            with contextlib.suppress(OSError):  # each row was flushed, or its failure reported
                self._file.close()

    def _open(self) -> IO[bytes]:
        if self._path == STANDARD_STREAM:
            return sys.stdout.buffer
        if not self._kept.size:
            if self._follows_skipped_rows:
                note(f"{self._path} will hold only the rows after the skipped ones.")
            return open(self._path, "wb")
        note(f"{self._path} has the predictions for the skipped rows: adding to it.")
        file = open(self._path, "r+b")  # noqa: SIM115
        file.truncate(self._kept.size)
        file.seek(self._kept.size)
        self.position = self._kept
        return file

    def _emit(self, text: str) -> None:
        assert self._file is not None
        data = text.encode("utf-8", "backslashreplace")
        with explaining_os_errors(f"write --output {self._path}"):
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

    def _as_json(self, row: Row, added: dict[str, Any]) -> str:
        record = {
            self._renamed.get(name, name): row.numbers.get(name, raw)
            if isinstance(raw, str)
            else raw
            for name, raw in row.cells.items()
        }
        record.update(added)
        finite = {
            name: None if isinstance(value, float) and not math.isfinite(value) else value
            for name, value in record.items()
        }
        return json.dumps(finite, ensure_ascii=False) + "\n"


def _free_name(name: str, taken: list[str]) -> str:
    name = f"input_{name}"
    return _free_name(name, taken) if name in taken else name


def _as_text(raw: Any) -> str:
    if raw is None:
        return ""
    return raw if isinstance(raw, str) else json.dumps(raw, ensure_ascii=False)


def _as_added(value: float | bool | None) -> str:
    return _as_text(value) if value is None or isinstance(value, bool) else repr(float(value))


def _starts_with(path: Path, position: Position) -> bool:
    if not path.is_file():
        return False
    crc, left = 0, position.size
    with open(path, "rb") as file:
        while left and (block := file.read(min(left, 1 << 20))):
            crc, left = zlib.crc32(block, crc), left - len(block)
    return not left and crc == position.crc
