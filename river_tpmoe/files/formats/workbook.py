"""A sheet of a workbook: .xlsx, .xlsm, .xlsb, .xls or .ods. It is held in memory."""

from __future__ import annotations

import datetime as dt
import functools
import io
import itertools
from collections.abc import Iterator
from typing import Any

from river_tpmoe.files import names
from river_tpmoe.files.cells import Unsaved
from river_tpmoe.files.choices import Choices
from river_tpmoe.files.errors import BadChoice
from river_tpmoe.files.formats import sheet_xml
from river_tpmoe.files.formats.grid import Grid
from river_tpmoe.files.formats.header import GridRow, Header, candidates
from river_tpmoe.files.formats.source import SAMPLE_LINES, reading
from river_tpmoe.files.notes import listed, note, quoted

_LARGEST_WHOLE = 1e16  # from here on, a float has no last digit
_FIRST_DAYS = (dt.datetime(1900, 1, 1), dt.datetime(1904, 1, 2))  # the number 1, in either epoch
_reading = functools.partial(reading, "a workbook or a zip archive", "python-calamine", "excel")


class Sheet(Grid):
    """The sheet that the user named, or else the one visible sheet with the target's numbers."""

    def __init__(self, stream: io.BufferedIOBase, choices: Choices) -> None:
        with _reading():
            from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

            self._book, self._stream = CalamineWorkbook.from_filelike(stream), stream
        sheets = [s for s in self._book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        every, wanted = [sheet.name for sheet in sheets], choices.sheet
        tried = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
        if wanted is not None and not (tried := names.whole_matches(wanted, every)):
            raise BadChoice(f"--sheet {quoted(wanted)} is none of the sheets: {listed(every)}")
        header = self._choose(tried, choices)
        if len(every) > 1 and wanted is None:
            hidden = listed([name for name in every if name not in tried])
            which = quoted(header.place) if header else "that is visible"
            also = f" Hidden, and read only with --sheet: {hidden}." if hidden else ""
            note(f"Reading the sheet {which}, of {len(every)}.{also}")
        super().__init__(header, choices)
        self._cells, self.covered = self._load(self._header.place, None)

    def _choose(self, sheets: list[str], choices: Choices) -> Header | None:
        """Return the header that fits the columns that the user named, unless there is a tie."""
        named = [*choices.targets, *(choices.features or ()), *choices.by, *choices.time]
        ranks: dict[Header, tuple[int, ...]] = {}
        for sheet in sheets:
            rows = itertools.starmap(GridRow, enumerate(self._load(sheet, SAMPLE_LINES)[0], 1))
            if header := max(candidates(rows, sheet, choices), key=Header.merit, default=None):
                n_named = sum(bool(names.whole_matches(name, header.cells)) for name in named)
                ranks[header] = header.has_numbers(), header.match, n_named
        tied = [header for header in ranks if ranks[header] == max(ranks.values())]
        if len(tied) > 1 and tied[0].has_numbers():
            which = f"{quoted(choices.targets[0])}: {listed([header.place for header in tied])}"
            raise BadChoice(f"several sheets have a column {which}. Name one with --sheet")
        return max(tied, key=lambda header: len(header.below), default=None)

    def _load(self, name: str, n_rows: int | None) -> tuple[list[list[Any]], set[sheet_xml.Place]]:
        """Return a sheet's rows as it shows them, and the places that a merged cell has filled."""
        with _reading():
            merged = sheet_xml.merged_in_ods(self._stream, name)
            sheet = self._book.get_sheet_by_name(name, load_merged_cells=merged is None)
            rows: Any = sheet.to_python(False, n_rows, preserve_errors=True, empty_as_none=True)
            formulas = sheet_xml.unsaved_formulas(self._stream, name)
            unsaved = [(line, column) for line, column in formulas if line < len(rows)]
        width = max((column + 1 for _, column in unsaved), default=0)
        for row in rows:
            row[:] = [*map(_shown, row), *[None] * (width - len(row))]
        for line, column in unsaved:
            rows[line][column] = Unsaved()
        covered = set()
        for (top, left), (bottom, _) in sheet.merged_cell_ranges if merged is None else merged:
            for line in range(top + 1, min(bottom + 1, len(rows))):
                if rows[line][left : left + 1] != [None]:  # pandas writes an .ods span too long
                    break
                if any(cell is not None for cell in rows[line]):
                    rows[line][left] = rows[top][left]
                    covered.add((line, left))
        for column in range(len(rows[0]) if rows else 0):
            _restore_times(rows, column)
        return rows, covered

    def _rows(self, ahead: bool) -> Iterator[GridRow]:
        for line in range(self._header.line, len(self._cells)):
            self._share_read = self._share_read if ahead else line / len(self._cells)
            yield GridRow(line + 1, self._cells[line])


def _shown(cell: Any) -> Any:
    if isinstance(cell, float):
        return int(cell) if cell.is_integer() and abs(cell) < _LARGEST_WHOLE else cell
    if isinstance(cell, str):
        return " ".join(cell.splitlines())
    if isinstance(cell, dt.datetime) and cell.time() == dt.time():  # as all but .ods give it
        return cell.date()
    return getattr(cell, "value", cell)  # of an error such as #DIV/0!


def _restore_times(rows: list[list[Any]], column: int) -> None:
    """Midnight comes as a date, and so does 24:00. The rest of the column shows what they are."""
    types = {type(row[column]) for row in rows}
    for row in rows if dt.date in types and types & {dt.datetime, dt.time} else ():
        if type(row[column]) is dt.date:
            moment = dt.datetime.combine(row[column], dt.time())
            row[column] = dt.timedelta(days=1) if moment in _FIRST_DAYS else moment
