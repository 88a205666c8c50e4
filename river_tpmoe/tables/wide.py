"""A table with a column for each series, read as one with a row for each series and line."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from river_tpmoe.tables.errors import BadRow
from river_tpmoe.tables.names import free_name
from river_tpmoe.tables.table import Row, Table


class WideTable(Table):
    """In place of the targets' columns it has `series`, which is a target's name, and `value`."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._series, self.target = (
            free_name(name, self._others(), "target_") for name in ("series", "value")
        )
        self.by = [*self.by, self._series]

    def _others(self) -> list[str]:
        return [name for name in self._records.names if name not in self._targets]

    @property
    def names(self) -> list[str]:
        return [*self._others(), self._series, self.target]

    def __iter__(self) -> Iterator[Row | BadRow]:
        for row in super().__iter__():
            if isinstance(row, BadRow):
                yield row
                continue
            cells = {name: raw for name, raw in row.cells.items() if name not in self._targets}
            numbers = {name: value for name, value in row.numbers.items() if name in cells}
            for name in self._targets:
                own, y = {self._series: name, self.target: row.cells.get(name)}, row.numbers[name]
                group = (*row.group, name)
                yield Row(row.line, cells | own, row.x, y, group, numbers | {self.target: y})
