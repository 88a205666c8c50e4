"""Find the delimiter and the header of a CSV file, below any title rows.

`csv.Sniffer` is misled by title rows and by decimal commas. We know more than it does: the header
names the target, and numbers stand below that name. So `csv` parses the first lines with each
delimiter, and the row that best fits that description is the header.
"""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from river_tpmoe.tables import cells, names
from river_tpmoe.tables.errors import BadInput
from river_tpmoe.tables.lines import Line, Lines
from river_tpmoe.tables.missing import Missing
from river_tpmoe.tables.notes import quoted
from river_tpmoe.tables.records import MAX_COLUMNS, SAMPLE_LINES, check_width

_DELIMITERS = ",;\t|"
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?', re.IGNORECASE)  # a first line meant for Excel
_LONE_NUMBER = re.compile(r"(?<![\w^/-])\d")
_SPLIT_NUMBER = re.compile(r"[-+]?\d+,\d+(\.\d+)?")  # by a decimal or a thousands comma
_ROWS_CHECKED = 10  # below a candidate
_CONVINCING = 3  # rows that fit a candidate, after which no later row can be the header


class _Row(NamedTuple):
    first_line: int
    last_line: int
    cells: list[str]
    opens_with_quote: bool


class Header(NamedTuple):
    delimiter: str
    cells: list[str]
    line: int
    last_line: int  # of the header and its row of units, if it has one
    units_line: int | None
    has_row_names: bool  # in a first column, for which `cells` has been given an empty name


class _Candidate(NamedTuple):
    header: Header
    match: int  # 2 if a cell is the target's name, 1 if a cell holds it, else 0
    fits: list[bool]  # for each row below, whether it looks like this header's data

    def merit(self) -> tuple[float, ...]:
        share = sum(self.fits) / len(self.fits) if self.fits else 0.0
        named = sum(map(bool, self.header.cells))
        # A title that mentions the target is one cell wide, and nothing below fits it.
        credible = self.match == 2 or (self.match == 1 and (share > 0 or named > 1))
        return credible, share, self.match, named, -self.header.line


def find_header(lines: Lines, target: str, missing: Missing) -> Header:
    """Return the header. On a pipe, wait for no more than the first row of data if it fits."""
    while True:
        sample = lines.sample(SAMPLE_LINES)
        best = max(_candidates(sample, target, missing), key=_Candidate.merit, default=None)
        if best and best.match and any(best.fits):
            return best.header
        data_lines = sum(text[:1].isdigit() or text[-1:].isdigit() for _, text in sample)
        enough = lines.seekable or len(sample) == SAMPLE_LINES or data_lines >= _ROWS_CHECKED
        if enough or not lines.fetch():
            break
    if best is None:
        raise BadInput(
            f"found no header that names {quoted(target)}: the input needs a row of column names."
            + ("" if lines.seekable else " To follow a file, use `tail -n +1 -f FILE`.")
        )
    return best.header


def _candidates(sample: Sequence[Line], target: str, missing: Missing) -> Iterator[_Candidate]:
    declared = _DECLARED_DELIMITER.fullmatch(sample[0].text.strip(" "))
    last_line = sample[-1].number
    for delimiter in declared[1] if declared else _DELIMITERS:
        rows = list(_rows(sample[1:] if declared else sample, delimiter))
        for index, row in enumerate(rows):
            if row.first_line > last_line:
                break
            candidate = _assess(row, rows[index + 1 :], delimiter, target, missing)
            if candidate:
                yield candidate
                if candidate.match and candidate.fits[:_CONVINCING] == [True] * _CONVINCING:
                    last_line = row.first_line


def _rows(sample: Sequence[Line], delimiter: str) -> Iterator[_Row]:
    """Yield the rows that are not empty. A quote left open, as in a title, costs only its line."""
    start, has_data = 0, False
    while start < len(sample):
        texts = (line.text + "\n" for line in sample[start:])
        reader = csv.reader(texts, delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            row, length = next(reader), reader.line_num
        except csv.Error:
            alone = [sample[start].text]
            row, length = next(csv.reader(alone, delimiter=delimiter, skipinitialspace=True)), 1
        if len(row) > MAX_COLUMNS and has_data:
            return  # it is refused in its turn, after the rows above it
        check_width(sample[start].number, len(row))
        row = [cells.clean(cell) for cell in row]
        has_data = has_data or any(map(cells.number_readings, row))
        if any(row):
            first, last = sample[start], sample[start + length - 1]
            yield _Row(first.number, last.number, row, first.text.startswith('"'))
        start += length


def _assess(
    row: _Row, below: list[_Row], delimiter: str, target: str, missing: Missing
) -> _Candidate | None:
    """Return how well `row` does as the header, or None if it is data."""
    whole = names.whole_matches(target, row.cells)
    if not whole and any(map(cells.is_value, row.cells)):
        return None
    found = whole or names.partial_matches(target, row.cells)
    below = [
        other._replace(cells=["NA" if missing.has_text(cell) else cell for cell in other.cells])
        for other in itertools.islice((o for o in below if o.cells != row.cells), _ROWS_CHECKED)
    ]
    if has_row_names := bool(found) and _has_row_names(row, below, delimiter):
        row = row._replace(cells=["", *row.cells])
    column = row.cells.index(found[0]) if found else None
    units = None
    # Under a row of group names stands the real header, which may look like units.
    header_below = below and not whole and names.whole_matches(target, below[0].cells)
    if below and not header_below and 1 < len(row.cells) <= len(below[0].cells):
        following = below[1].cells if len(below) > 1 else []
        units = below.pop(0) if _is_units(below[0].cells, following, column) else None

    # Separators at the end of each line make no column, unless something stands in it.
    filled = max(filled_width(other.cells) for other in [row, *below])
    header = row.cells[:filled]

    def fits(other: list[str]) -> bool:
        if not filled_width(other) <= len(header) <= len(other):
            return False
        if column is None:
            return any(map(cells.is_value, other))
        return cells.is_missing(other[column]) or bool(cells.number_readings(other[column]))

    return _Candidate(
        Header(
            delimiter,
            header,
            row.first_line,
            (units or row).last_line,
            units.first_line if units else None,
            has_row_names,
        ),
        match=2 if whole else len(found[:1]),
        fits=[fits(other.cells) for other in below],
    )


def _has_row_names(header: _Row, below: list[_Row], delimiter: str) -> bool:
    """Tell whether each row starts with a name that the header has no cell for, as in R's files."""
    width, firsts = len(header.cells) + 1, [row.cells[0] for row in below]
    if not below or not all(header.cells) or any(len(row.cells) != width for row in below):
        return False
    if len(set(firsts)) < len(below) or not all(firsts) or not any(row.cells[-1] for row in below):
        return False
    if header.opens_with_quote and all(row.opens_with_quote for row in below):
        return True
    # Without quotes, the extra cell may as well be the last one, or half of a number.
    pairs = (",".join(pair) for row in below for pair in itertools.pairwise(row.cells))
    if len(below) < _CONVINCING or (delimiter == "," and any(map(_SPLIT_NUMBER.fullmatch, pairs))):
        return False
    is_counted = firsts == [str(number) for number in range(1, len(below) + 1)]
    return is_counted or not any(map(cells.is_value, firsts))


def _is_units(row: list[str], following: list[str], column: int | None) -> bool:
    """Tell whether `row` has no values, and has text where the target or other values belong."""
    if column is not None and _LONE_NUMBER.search(row[column]):
        return False  # "about 5" is a bad row, where "m3/s" is a unit
    places = {column, *(i for i, cell in enumerate(following) if cells.is_value(cell))}
    return not any(map(cells.is_value, row)) and any(
        i in places and (cell == "-" or not cells.is_missing(cell)) for i, cell in enumerate(row)
    )


def filled_width(row: Sequence[str]) -> int:
    """Return the number of cells up to the last one that is not empty."""
    return next((i for i in range(len(row), 0, -1) if row[i - 1].strip()), 0)
