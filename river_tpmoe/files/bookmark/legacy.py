"""The digests of format versions 1 to 3.

They were of JSON's values, and of text for all other formats: Parquet and Excel were read through
CSV. That text hung on details that are no longer read, such as a cell's format. So there is a
digest for each way that it may have been, and the one that matches is right.
"""

from __future__ import annotations

import datetime as dt
import decimal
import functools
import itertools
import re
from collections.abc import Collection, Iterator
from typing import Any

from river_tpmoe.files import cells
from river_tpmoe.files.bookmark.digest import Digest, Spell
from river_tpmoe.files.columns import Kind
from river_tpmoe.files.formats.lines import Lines
from river_tpmoe.files.formats.parquet import Parquet
from river_tpmoe.files.formats.workbook import Sheet
from river_tpmoe.files.table import Row, Table

_MOST_DATE_COLUMNS = 4  # for which every choice of formats is tried
_TOTAL = re.compile(r"(grand |sub-?)?totals?:?|sum:?|summe:?|gesamt:?", re.IGNORECASE)
# What version 1 took for missing.
_MISSING = {
    "na", "n/a", "#n/a", "null", "?", "-", "--", ".",
    "", "n.a.", "n.a", "n/d", "nan", "-nan", "nat", "<na>", "(null)", "none", "nil", "missing",
    "undefined", "\\n", "..", "...", "---", "–", "—",
    "#na", "#nv", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!",
}  # fmt: skip


def digests(table: Table, first: Row, strict_columns: Collection[str]) -> Iterator[Digest]:
    """Version 1 had no row with a placeholder such as `***` in one of the `strict_columns`."""
    strict = set(map(cells.fold, strict_columns))

    def spell_unless_bad(spell: Spell, row: Row) -> list[Any] | None:
        texts = (cell for name, cell in row.cells.items() if strict and cells.fold(name) in strict)
        return None if any(map(_was_unknown, map(cells.as_label, texts))) else spell(row)

    for spell, advice in _spellings(table, first):
        checked = functools.partial(spell_unless_bad, spell)
        yield Digest(checked, advice=advice)
        yield Digest(checked, has_totals=True, advice=advice)


def _was_unknown(text: str) -> bool:
    return cells.present(text) is None and text.casefold() not in _MISSING


class LearntTotals:
    """Tells which rows of totals were taken for data: all but some that started with a label."""

    def __init__(self, table: Table) -> None:
        self._table, self._sum = table, 0.0

    def was_row(self, row: Row, is_total: bool) -> bool:
        name, label = next(((n, c) for n, c in row.cells.items() if cells.present(c)), ("", ""))
        holds_text = self._table.columns[name].likeliest_kind() is Kind.TEXT
        if is_total and isinstance(label, str) and not holds_text:
            return False  # skipped as a total, or as a bad row
        adds_up = abs((row.y or 0) - self._sum) <= 1e-3 * abs(self._sum)
        if is_total and adds_up and _TOTAL.fullmatch(cells.as_label(label)):
            return False
        self._sum += row.y or 0
        return True


def _spellings(table: Table, first: Row) -> Iterator[tuple[Spell, str]]:
    source = table.source
    if source.lines:
        yield lambda row: list(row.cells.values()), ""
        advice = "the state has learnt these rows as cp1252 text. Pass --encoding cp1252"
        yield functools.partial(_as_western, source.lines), advice
        return
    for mark in ".,":
        if isinstance(source, Parquet):
            yield functools.partial(_of_parquet, source, mark), ""
            continue
        assert isinstance(source, Sheet)
        dated = [name for name, cell in first.cells.items() if isinstance(cell, dt.date)]
        choices = itertools.product([False, True], repeat=min(len(dated), _MOST_DATE_COLUMNS))
        for choice, has_ints in itertools.product(choices, [True, False]):
            timed = dict(zip(dated, choice, strict=False))
            for is_timed in False, True:  # the columns that the first row does not show
                formats = {name: timed.get(name, is_timed) for name in source.names}
                yield functools.partial(_of_sheet, source, mark, formats, has_ints), ""


def _as_western(lines: Lines, row: Row) -> list[Any]:
    """A few accents were always taken for cp1252."""
    encoding = lines.encoding or "utf-8"
    if encoding.startswith("utf"):
        return list(row.cells.values())
    return [
        cell.encode(encoding, "replace").decode("cp1252", "replace")
        if isinstance(cell, str)
        else cell
        for cell in row.cells.values()
    ]


def _through_csv(cell: Any, mark: str) -> str:
    if isinstance(cell, dt.timedelta):
        cell = cell.total_seconds()
    text = re.sub(r"\r\n?", "\n", cells.as_text(cell))
    if isinstance(cell, float | decimal.Decimal):
        return text.replace(".", mark)
    return text if re.search('[,"\n]', text) else text.lstrip(" ")


def _of_parquet(source: Parquet, mark: str, row: Row) -> list[str]:
    """The columns were in the file's order, but for an index with no name."""
    places = source.places | {source.row_names or "": -1}
    names = [name for name in row.cells if name in places or name not in source.names]
    names.sort(key=lambda name: places.get(name, len(places)))
    return [_through_csv(row.cells[name], mark) for name in names]


def _of_sheet(
    source: Sheet, mark: str, shows_time: dict[str, bool], has_ints: bool, row: Row
) -> list[str]:
    empty = {
        name for place, name in enumerate(source.names) if (row.line - 1, place) in source.covered
    }

    def as_it_was(name: str, cell: Any) -> Any:
        if type(cell) is dt.date:
            cell = dt.datetime.combine(cell, dt.time())
        if isinstance(cell, dt.datetime) and cell.time() == dt.time() and not shows_time.get(name):
            return cell.date()
        return float(cell) if type(cell) is int and not has_ints else cell

    return [
        "" if name in empty else _through_csv(as_it_was(name, cell), mark)
        for name, cell in row.cells.items()
    ]
