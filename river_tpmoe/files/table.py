"""Records to the features and the target of each row."""

from __future__ import annotations

import collections
import dataclasses
import datetime as dt
import io
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from river_tpmoe.files import names
from river_tpmoe.files.body import Body
from river_tpmoe.files.cells import Value, as_label, as_text
from river_tpmoe.files.choices import Choices
from river_tpmoe.files.columns import Columns
from river_tpmoe.files.errors import BadChoice, BadInput, BadRow
from river_tpmoe.files.formats import open_source
from river_tpmoe.files.formats.source import Record
from river_tpmoe.files.notes import listed, note, quoted
from river_tpmoe.files.regularity import OrderCheck
from river_tpmoe.files.selection import Selection
from river_tpmoe.files.stamps import Moments

Group = tuple[str, ...]


class Row(NamedTuple):
    line: int
    cells: dict[str, Any]
    x: dict[str, Value | str]
    y: float | None
    group: Group = ()
    numbers: Mapping[str, float | None] = {}  # by column, the cells that were read as numbers
    is_old: bool = False  # whether an earlier run has learnt it


class Table:
    """The rows of an input.

    With several targets, each line gives a row for each. In place of the targets' columns it has
    `series`, which is a target's name and the last column of `by`, and `value`.
    """

    def __init__(self, stream: io.BufferedIOBase, choices: Choices) -> None:
        self.source = open_source(stream, choices)
        self.choices = choices = _resolved(choices, self.source.names)
        self._body = Body(self.source, choices)
        self.columns = Columns(self._body, choices)
        self.moments = Moments(self.columns)
        self.selection = Selection(self.source, self.columns, self.moments, choices)
        self.target, self.by, self._wide = choices.targets[0], list(choices.by), list[str]()
        if len(choices.targets) > 1:
            others = [name for name in self.source.names if name not in choices.targets]
            self._wide = [names.free_name(name, others, "target_") for name in ("series", "value")]
            self.by, self.target = [*self.by, self._wide[0]], self._wide[1]
        self.order: OrderCheck | None = OrderCheck()
        self.totals = collections.deque[Row](maxlen=16)  # the last that were skipped

    @property
    def names(self) -> list[str]:
        gone = self.choices.targets if self._wide else ()
        return [name for name in self.source.names if name not in gone] + self._wide

    @property
    def clock(self) -> str | None:
        """The feature that `--time` names. It is known once a row has been read."""
        return self.selection.clock and self.selection.feature_name(self.selection.clock)

    def column_of(self, feature: str) -> str:
        return names.spelling_in(self.names, feature)

    def key_cells(self, row: Mapping[str, Any], columns: Sequence[str]) -> list[Any]:
        """Return the cells that name a row's series, as JSON can store them."""
        cells, is_plain = map(row.get, columns), self.source.lines is not None
        return [c if is_plain or isinstance(c, str | int | None) else as_text(c) for c in cells]

    def group_of(self, row: Mapping[str, Any], columns: Sequence[str]) -> Group:
        """Return the labels of a row's series."""
        return tuple(map(as_label, self.key_cells(row, columns)))

    def key_columns(self, series: Sequence[str]) -> list[str]:
        """Return the columns that tell series apart: `by`, or else those of some features."""
        return self.by or list(map(self.column_of, series))

    def __iter__(self) -> Iterator[Row | BadRow]:
        has_begun = False
        for record in self._body:
            if record.problem:
                yield record.problem
                continue
            if not self.source.is_file:
                self.columns.arrived(record)
            elif not has_begun:
                self._check_targets()
            if not has_begun:
                self.selection.join_times(record, self._body.ahead())
                has_begun = True
            try:
                yield from self._rows(record)
            except BadRow as problem:
                yield problem
        if has_begun:
            self._check_targets()
            if unused := self.selection.awaited():
                note(f"Left out, having no values: {listed(unused)}.")

    def _check_targets(self) -> None:
        targets = self.choices.targets
        if not self.selection.saved and not any(map(self.columns.has_values, targets)):
            raise BadInput(f"no row has a value in {listed(targets)}, so there is nothing to learn")

    def _rows(self, record: Record) -> list[Row]:
        (line, cells, _), targets, by = record, self.choices.targets, self.choices.by
        try:
            numbers: dict[str, Any] = {n: self.columns.value(line, n, cells) for n in targets}
        except BadRow:
            if self._body.is_total(record, None):
                return []
            raise
        if self._body.is_total(record, y := numbers[targets[0]]):
            self.totals.extend(self._by_target(Row(line, cells, {}, y, (), numbers)))
            return []
        group = self.group_of(cells, by) if by else ()
        x: dict[str, Value | str] = {}
        for name, feature, read in self.selection.features(record):
            if (value := read(line, name, cells)) is None:
                continue
            x[feature] = value
            if type(value) is float:
                numbers[name] = value
            elif type(value) is dt.datetime and self.order:
                self.order.tick(line, name, group, value)
        # A date in digits or an hour is still a number to whoever copies the row.
        for date, stamp in self.moments.stamps.items():
            for name in filter(None, (date, stamp.time_column)):
                if (text := self.columns.text(cells.get(name))).isdecimal():
                    numbers[name] = float(text)
        return self._by_target(Row(line, cells, x, y, group, numbers))

    def _by_target(self, row: Row) -> list[Row]:
        if not self._wide:
            return [row]
        shared = {n: cell for n, cell in row.cells.items() if n not in self.choices.targets}
        rows = []
        for name in self.choices.targets:
            cells = shared | {self._wide[0]: name, self.target: row.cells.get(name)}
            numbers = {n: row.numbers[n] for n in shared if n in row.numbers}
            numbers[self.target] = y = row.numbers[name]
            rows.append(Row(row.line, cells, row.x, y, (*row.group, name), numbers))
        return rows


def _resolved(choices: Choices, columns: list[str]) -> Choices:
    """Return the choices with each name as the input spells it."""
    targets = list(dict.fromkeys(names.resolve(n, columns, "--target") for n in choices.targets))
    found: dict[str, Any] = {}
    for option in "features", "by", "time":
        if (wanted := getattr(choices, option)) is not None:
            found[option] = names.resolve_all(wanted, columns, f"--{option}")
            if both := [name for name in found[option] if name in targets]:
                raise BadChoice(f"--{option}: {quoted(both[0])} is the target")
    if both := [name for name in found["time"] if name in found["by"]]:
        raise BadChoice(f"--time: {listed(both)} is also in --by")
    return dataclasses.replace(choices, targets=targets, **found)
