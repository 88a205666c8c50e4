"""CSV and TSV."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence

from river_tpmoe.files.choices import Choices
from river_tpmoe.files.errors import BadInput
from river_tpmoe.files.formats.grid import Grid
from river_tpmoe.files.formats.header import ROWS_CHECKED, GridRow, Header, candidates
from river_tpmoe.files.formats.lines import MAX_LINE, Line, Lines
from river_tpmoe.files.formats.source import SAMPLE_LINES, check_width

_DELIMITERS = ",;\t|"
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?', re.IGNORECASE)  # a first line meant for Excel
_MAX_ROW_LINES = 1000  # of one row, through line breaks inside quotes


class Delimited(Grid):
    lines: Lines

    def __init__(self, lines: Lines, choices: Choices) -> None:
        csv.field_size_limit(max(csv.field_size_limit(), 4 * MAX_LINE))  # our limits come first
        self.lines, self.is_file = lines, lines.seekable
        super().__init__(_find_header(lines, choices), choices)
        self.delimiter = self._header.place if len(self.names) > 1 else None

    def _rows(self, ahead: bool) -> Iterator[GridRow]:
        return _split(self.lines.reader(ahead), self._header.place, self._header.line)


def _find_header(lines: Lines, choices: Choices) -> Header | None:
    """On a pipe, wait for no more than the first row of data if it fits."""
    while True:
        sample = lines.sample(SAMPLE_LINES)
        best = max(_candidates(sample, choices), key=Header.merit, default=None)
        data_lines = sum(text[:1].isdigit() or text[-1:].isdigit() for _, text in sample)
        enough = lines.seekable or len(sample) == SAMPLE_LINES or data_lines >= ROWS_CHECKED
        if (best and best.match and any(best.fits)) or enough or not lines.fetch():
            return best


def _candidates(sample: Sequence[Line], choices: Choices) -> Iterator[Header]:
    declared = _DECLARED_DELIMITER.fullmatch(sample[0].text.strip(" "))
    for delimiter in declared[1] if declared else _DELIMITERS:
        rows: list[GridRow] = []
        try:
            for row in _split(Lines.of(sample[bool(declared) :]), delimiter, 0):
                check_width(row.line, len(row.cells))
                rows.append(row)
        except BadInput:  # below some data, it is refused in its turn
            if len(rows) < 2:
                raise
        yield from candidates(rows, delimiter, choices)


def _split(lines: Lines, delimiter: str, start: int) -> Iterator[GridRow]:
    while line := lines.take():
        if line.number >= start and line.text.strip(" "):
            yield GridRow(line.number, _cells(line, lines, delimiter), line.text.startswith('"'))


def _cells(first: Line, lines: Lines, delimiter: str) -> list[str]:
    """Return the cells of the row that starts at `first`, or none if a quote stays open."""
    taken = [first]

    def texts() -> Iterator[str]:
        size = len(first.text)
        yield first.text + "\n"
        while size <= MAX_LINE and len(taken) <= _MAX_ROW_LINES and (line := lines.take()):
            taken.append(line)
            size += len(line.text)
            yield line.text + "\n"
        raise csv.Error

    try:
        row = next(csv.reader(texts(), delimiter=delimiter, skipinitialspace=True))
        if len(taken) > 1:  # a stray quote swallows rows up to the next one, which is in mid-cell
            again = (line.text + "\n" for line in taken)
            next(csv.reader(again, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        lines.pending.extendleft(reversed(taken[1:]))
        return []
    return row
