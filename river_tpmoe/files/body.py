"""Which records belong to the table, in any format: not its units, its footnotes or its totals."""

from __future__ import annotations

import collections
import contextlib
import datetime as dt
import functools
import itertools
import math
import re
from collections.abc import Iterator
from typing import Any

from river_tpmoe.files import cells
from river_tpmoe.files.choices import Choices
from river_tpmoe.files.errors import BadInput
from river_tpmoe.files.formats.source import Record, Source
from river_tpmoe.files.notes import note, quoted, warn

_SAMPLE = 20  # records that show which columns hold values
_MOST_UNIT_ROWS, _MOST_FOOTNOTES = 3, 50
_MOST_LABELS, _MOST_TOTALS = 200, 100  # that are remembered
_ROUNDING = 1e-3
_TYPED = {int, float, dt.date, dt.datetime}
_LONE_NUMBER = re.compile(r"(?<![\w^/-])\d")
_SUM = re.compile(r"\b((grand |sub-?)?totals?|sum|\w*summe|gesamt\w*|\w*ergebnis)\b:?|^all$", re.I)
_STATISTIC = re.compile(r"(average|avg|mean|median|min|minimum|max|maximum|count)\W*", re.I)
_names_a_sum = functools.lru_cache(maxsize=64)(_SUM.search)


class Body:
    """The records of the table. Its *key* is the column of dates, or else the first one."""

    def __init__(self, source: Source, choices: Choices) -> None:
        self.source, self._missing, self._start = source, choices.missing, 0
        self._target = target = choices.targets[0]
        records = list(itertools.islice(self.ahead(), _SAMPLE))
        sample = [self._filled(record) for record in records]

        def mostly(test: Any) -> list[str]:
            n_fit = collections.Counter(n for row in sample for n in row if test(row[n]))
            n_filled = collections.Counter(name for row in sample for name in row)
            return [name for name in source.names if 2 * n_fit[name] >= n_filled[name] > 0]

        self._valued = {target, *mostly(cells.is_value)}
        usual = [n for n in source.names if 2 * sum(n in row for row in sample) >= len(sample)]
        dates = [name for name in mostly(cells.date_readings) if name in usual]
        self._is_dated = bool(dates)
        self._key = next((name for name in (*dates, *usual) if name != target), "")
        self._label = next((name for name in usual if name not in self._valued), "")
        self._labels: set[str] = set()  # that the first column of text has had
        # At the start and at each total: the sum so far, and its number of terms other than 0.
        self._marks = collections.deque([(0.0, 0)], _MOST_TOTALS)
        self._sum, self._n_terms = 0.0, 0
        self._last_keys: list[Any] = []  # the last two that differ
        self._has_warned = False
        for record in itertools.takewhile(self._is_units, records[:_MOST_UNIT_ROWS]):
            warn(f"skipped line {record.line}, which has no numbers: taken for units.")
            self._start = record.line + 1

    def ahead(self) -> Iterator[Record]:
        """Yield the records that can be had without waiting: of a file, all from its start."""
        with contextlib.suppress(BadInput):  # the first pass reports it, when it gets there
            for record in self.source.records(ahead=True):
                if record.line >= self._start and not record.problem:
                    yield record

    def __iter__(self) -> Iterator[Record]:
        """A remark is a footnote if no data follows it. Otherwise it is read like any row."""
        remarks: list[Record] = []
        next_line, had_gap = 0, True
        for record in self.source.records(ahead=False):
            if record.line < self._start:
                continue
            has_gap, next_line = record.line > next_line, record.line + 1
            if type(record.cells.get(self._key)) not in _TYPED and len(remarks) < _MOST_FOOTNOTES:
                is_set_off = bool(remarks) or (has_gap and not had_gap)
                if self._is_remark(record, is_set_off):
                    remarks.append(record)
                    continue
            yield from remarks
            remarks.clear()
            had_gap = has_gap and bool(self._last_keys)
            yield record
        if remarks:
            note(f"Skipped the text below the table, from line {remarks[0].line} on.")

    def _filled(self, record: Record) -> dict[str, Any]:
        found = ((name, self._missing.present(raw)) for name, raw in record.cells.items())
        return {n: cell for n, cell in found if cell is not None and n not in self.source.aside}

    def _is_units(self, record: Record) -> bool:
        """Whether a first row has no values, and has text where they belong."""
        row = self._filled(record)
        if len(record.cells) == 1 or any(map(cells.is_value, row.values())):
            return False
        texts = [n for n in self._valued if isinstance(row.get(n), str)]
        texts += [n for n in self._valued if record.cells.get(n) == "-" and not self._start]
        # "about 5" is a bad target, where "m3/s" is a unit.
        return len(texts) > bool(_LONE_NUMBER.search(cells.as_text(row.get(self._target))))

    def _is_remark(self, record: Record, is_set_off: bool) -> bool:
        """Whether a row starts with text that is out of place, and has too little to be data.

        A row that empty ones set off from the table needs less to be one.
        """
        found = ((n, cell) for n, cell in record.cells.items() if cells.as_label(cell))
        name, lead = next(found, ("", None))
        if not isinstance(lead, str) or (lead.lstrip()[:1].isdigit() and not is_set_off):
            return False
        if self._missing.present(lead) is None or cells.is_value(cells.clean(lead)):
            return False
        row = self._filled(record)
        if name not in self._valued and not record.problem:  # it may ask about a level
            knows_levels = self._is_dated or len(self._labels) < _MOST_LABELS
            is_apart = is_set_off or (self._is_dated and name == self._label)
            return len(row) == 1 and is_apart and knows_levels and lead not in self._labels
        if is_set_off:
            return sum(cells.is_value(row.get(name)) for name in self._valued) <= 1
        if len(row) == 1 and (record.problem or self._is_dated):
            return True
        has_target = name == self._target or cells.number_readings(row.get(self._target))
        return not has_target and sum(map(cells.is_value, row.values())) <= 1

    def is_total(self, record: Record, y: float | None) -> bool:
        """Whether a row sums up others. Show it every row, in order.

        That takes two of three signs: a label such as "Total", a key that is not there, and a
        target that is the sum of the rows since the start or since an earlier total.
        """
        key, label = record.cells.get(self._key), record.cells.get(self._label)
        is_labelled = isinstance(label, str) and bool(_names_a_sum(label))
        if type(key) not in _TYPED and self._key and not self._is_key(key):
            is_total = self._is_total_without_key(record, y)
        else:  # a series named Total sums the rows of its own date
            is_series = is_labelled and self._is_dated and self._last_keys == [key]
            is_total = is_labelled and not is_series and self._adds_up(y, 2)
        if is_total:
            self._marks.append((self._sum, self._n_terms))
            note(f"Skipped line {record.line}, a row of totals.")
            return True
        if is_labelled and not self._has_warned and _SUM.fullmatch(str(label).strip()):
            self._has_warned = True
            warn(f"line {record.line} is labelled {quoted(label)} and is used like any other row.")
        if y:
            self._sum, self._n_terms = self._sum + y, self._n_terms + 1
        if not self._last_keys or key != self._last_keys[-1]:
            self._last_keys = [*self._last_keys[-1:], key]
        if isinstance(label, str) and len(self._labels) < _MOST_LABELS:
            self._labels.add(label)
        return False

    def _is_key(self, raw: Any) -> bool:
        key = self._missing.present(raw)
        return cells.is_value(key) if self._key in self._valued else key is not None

    def _is_total_without_key(self, record: Record, y: float | None) -> bool:
        row = self._filled(record)
        texts = {name: cell for name, cell in row.items() if isinstance(cell, str)}
        labels = [n for n, text in texts.items() if _SUM.search(text) or _STATISTIC.fullmatch(text)]
        # A number may be missing from any row, and a date from one that asks for a prediction.
        if self._key in labels or (labels and self._is_dated and self._target in row):
            return True
        is_formula = isinstance(row.get(self._target), cells.Unsaved)
        return is_formula or self._adds_up(y, 1 if labels else 3)

    def _adds_up(self, y: float | None, fewest_terms: int) -> bool:
        fewest_terms = fewest_terms if len(self._marks) == 1 else 1
        sums = (self._sum - total for total, n in self._marks if self._n_terms - n >= fewest_terms)
        return y is not None and any(math.isclose(y, total, rel_tol=_ROUNDING) for total in sums)
