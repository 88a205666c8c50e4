"""Rows of cells under a header, as a CSV file and a sheet have them, to records."""

from __future__ import annotations

import abc
from collections.abc import Iterator

from river_tpmoe.files import cells, names
from river_tpmoe.files.choices import Choices
from river_tpmoe.files.errors import BadChoice, BadInput, BadRow
from river_tpmoe.files.formats.header import GridRow, Header, filled_width
from river_tpmoe.files.formats.source import Record, Source, check_width
from river_tpmoe.files.notes import counted, note, quoted, warn


class Grid(Source):
    def __init__(self, header: Header | None, choices: Choices) -> None:
        """Take the best candidate, or say why it will not do."""
        target = quoted(choices.targets[0])
        if header is None:
            raise BadInput(
                f"found no header that names {target}: the input needs a row of column names."
                + ("" if self.is_file else " To follow a file, use `tail -n +1 -f FILE`.")
            )
        if header.line > 1 and not any(header.fits) and any(map(cells.is_value, header.cells)):
            raise BadChoice(
                f"--target {target} names the row on line {header.line}, and no column. The input "
                "needs a column for each series, and a row for each time"
            )
        self._header = header
        self.names = names.distinct(header.cells, choices.targets[0])
        self.aside = self.names[_own_width(header) :]
        if header.line > 1:
            above = counted(header.line - 1, "line")
            note(f"The header is on line {header.line}: skipped {above} above it.")
        if not header.cells[0]:  # as pandas and R write the rows' index
            self.row_names = self.names[0]
        if header.has_row_names:
            warn(
                "the rows have one cell more than the header, so the first cell of each is taken "
                "for its name, as R writes them."
            )

    @abc.abstractmethod
    def _rows(self, ahead: bool) -> Iterator[GridRow]:
        """Yield the rows, from the header on."""

    def records(self, *, ahead: bool) -> Iterator[Record]:
        header, width, has_remarks = self._header, len(self.names), False
        own_width, repeated = width - len(self.aside), header.cells[header.has_row_names :]
        for line, row, _ in self._rows(ahead):
            if not row:
                yield Record(line, {}, BadRow(line, "a quote opens here and is not closed"))
                continue
            check_width(line, len(row))
            texts = [cells.clean(cells.as_text(cell)) for cell in row]
            if line == header.line or not any(texts[:own_width]) or texts[0] == "```":
                continue
            if texts[: len(repeated)] == repeated:
                if not ahead:
                    note(f"Skipped line {line}, which repeats the header.")
                continue
            filled, problem = filled_width(texts), None
            if len(row) < width or (filled > width and len(row) != len(header.written)):
                problem = self._misfit(line, max(filled, min(len(row), width)))
            elif filled > width and not (ahead or has_remarks):
                has_remarks = True
                note(f"Left out what stands beside the table, as on line {line}.")
            yield Record(line, dict(zip(self.names, row, strict=False)), problem)

    def _misfit(self, line: int, found: int) -> BadRow:
        width = len(self.names)
        sizes = f"the row has {counted(found, 'cell')} and the header has {width}"
        if found < width:
            return BadRow(line, f"no cell here: {sizes}", self.names[found])
        advice = f"A cell that holds {self._header.place!r} needs quotes around it"
        return BadRow(line, f"cells follow the last column: {sizes}. {advice}", self.names[-1])


def _own_width(header: Header) -> int:
    """The table has the names that adjoin the target, and each later column that most rows fill."""
    first = header.column or next(i for i, cell in enumerate(header.cells) if cell)
    named = [*header.cells, ""].index("", first)
    for end in range(len(header.cells), named, -1):
        if 2 * sum(any(row[end - 1 : end]) for row in header.below) > len(header.below):
            return [*header.cells, ""].index("", end) if header.cells[end - 1] else end
    return named
