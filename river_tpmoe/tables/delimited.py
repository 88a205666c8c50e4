"""CSV and TSV lines to records."""

from __future__ import annotations

import csv
from collections.abc import Iterator

from river_tpmoe.tables import cells, names
from river_tpmoe.tables.errors import BadChoice, BadRow
from river_tpmoe.tables.header import filled_width, find_header
from river_tpmoe.tables.lines import MAX_LINE, Line, Lines
from river_tpmoe.tables.missing import Missing
from river_tpmoe.tables.notes import counted, quoted
from river_tpmoe.tables.records import Record, Records, check_width

_MAX_ROW_LINES = 1000  # of one row, through line breaks inside quotes
_MAX_FOOTER_LINES = 50


class DelimitedRecords(Records):
    def __init__(self, lines: Lines, target: str, missing: Missing) -> None:
        super().__init__(lines)
        csv.field_size_limit(max(csv.field_size_limit(), 4 * MAX_LINE))  # our limits come first
        self._header = header = find_header(lines, target, missing)
        self.delimiter = header.delimiter if len(header.cells) > 1 else None
        self.names = names.distinct(header.cells)
        if len(names.whole_matches(target, header.cells)) > 1:
            raise BadChoice(f"line {header.line} has several columns named {quoted(target)}")
        if header.line > 1:
            above = counted(header.line - 1, "line")
            lines.notes.note(f"The header is on line {header.line}: skipped {above} above it.")
        if not header.cells[0]:  # as pandas and R write the rows' index
            self.row_names = self.names[0]
        if header.has_row_names:
            lines.notes.warn(
                "the rows have one cell more than the header, so the first cell of each is taken "
                "for its name, as R writes them."
            )
        if header.units_line:
            lines.notes.warn(
                f"skipped line {header.units_line}, which has no numbers: taken for units."
            )

    def _parse(self, lines: Lines, *, preview: bool) -> Iterator[Record | BadRow]:
        width = len(self.names)
        # A lone piece of text is a footnote if no data follows it, and a bad row if some does.
        remarks: list[BadRow] = []
        first_remark = 0
        repeated = self._header.cells[self._header.has_row_names :]
        while line := lines.take():
            if line.number <= self._header.last_line:
                continue
            row = self._split(line, lines)
            if row is None:
                yield BadRow(line.number, "a quote opens here and is not closed")
                continue
            check_width(line.number, len(row))
            texts = [cells.clean(cell) for cell in row]
            filled = filled_width(texts)
            if not filled or texts[0] == "```":
                continue
            if texts[: len(repeated)] == repeated:
                lines.notes.note(f"Skipped line {line.number}, which repeats the header.")
                continue
            misfit = None
            if not filled <= width <= len(row):
                misfit = self._misfit(line.number, max(filled, min(len(row), width)))
            lone_text = filled == 1 and not texts[0][0].isdigit() and not cells.is_value(texts[0])
            if misfit and lone_text and len(remarks) < _MAX_FOOTER_LINES:
                first_remark = first_remark if remarks else line.number
                remarks.append(misfit)
                continue
            yield from remarks
            remarks.clear()
            yield misfit or Record(line.number, dict(zip(self.names, row, strict=False)))
        if remarks:
            lines.notes.note(f"Skipped the text below the table, from line {first_remark} on.")

    def _split(self, first: Line, lines: Lines) -> list[str] | None:
        """Return the cells of the row that starts at `first`, or None if a quote stays open."""
        more: list[Line] = []
        exhausted = False

        def texts() -> Iterator[str]:
            nonlocal exhausted
            size = len(first.text)
            yield first.text + "\n"
            while size <= MAX_LINE and len(more) < _MAX_ROW_LINES and (line := lines.take()):
                more.append(line)
                size += len(line.text)
                yield line.text + "\n"
            exhausted = True

        delimiter = self._header.delimiter
        row = next(csv.reader(texts(), delimiter=delimiter, skipinitialspace=True), [])
        if more and not exhausted:
            # A stray quote swallows rows up to the next quote, which then stands in mid-cell.
            again = (line.text + "\n" for line in (first, *more))
            try:
                next(csv.reader(again, delimiter=delimiter, skipinitialspace=True, strict=True))
            except csv.Error:
                exhausted = True
        if exhausted:
            lines.pending.extendleft(reversed(more))
            return None
        return row

    def _misfit(self, line: int, found: int) -> BadRow:
        width = len(self.names)
        sizes = f"the row has {counted(found, 'cell')} and the header has {width}"
        if found < width:
            return BadRow(line, f"no cell here: {sizes}", self.names[found])
        return BadRow(
            line,
            f"cells follow the last column: {sizes}. A cell that holds "
            f"{self._header.delimiter!r} needs quotes around it",
            self.names[-1],
        )
