"""Which columns are features. Each is decided, and named, when it has its first value."""

from __future__ import annotations

import dataclasses
import enum
import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from river_tpmoe.files.cells import fold
from river_tpmoe.files.choices import Choices
from river_tpmoe.files.columns import Columns, Kind
from river_tpmoe.files.errors import BadChoice, BadInput
from river_tpmoe.files.formats.source import Record, Source
from river_tpmoe.files.names import spelling_in
from river_tpmoe.files.notes import listed, note, quoted, warn
from river_tpmoe.files.stamps import Moments, Stamp, find_stamps

_STAMP_ROWS = 2000  # that show how dates and times are written

#: A feature's column, its name for the model, and what reads it from a line's cells.
Feature = tuple[str, str, Callable[[int, str, Mapping[str, Any]], Any]]


@dataclasses.dataclass(frozen=True)
class Usage:
    """How a model has been given its input, so that a later input is given in the same way."""

    features: list[str] = dataclasses.field(default_factory=list)
    categories: list[str] = dataclasses.field(default_factory=list)  # among the features
    awaited: list[str] = dataclasses.field(default_factory=list)  # columns with no value so far
    stamps: dict[str, Stamp] = dataclasses.field(default_factory=dict)
    missing: list[str] = dataclasses.field(default_factory=list)
    # By folded name: the decimal mark or the date order, and the numbers that were found missing.
    readings: dict[str, tuple[str | None, list[float]]] = dataclasses.field(default_factory=dict)


class Role(enum.Enum):
    """What becomes of a column. The value of a role that is no feature is the note on it."""

    VALUE = enum.auto()
    CATEGORY = enum.auto()
    TEXT = "as text: {}. Identifiers and free text are used only if --features names them."
    ROW_NAMES = "as the rows' names: {}."
    ASIDE = "as standing beside the table: {}. --features would add them."
    NOT_IN_STATE = "since the state does not use them: {}. --features would add them."


_FEATURES = (Role.VALUE, Role.CATEGORY)


class Selection:
    """Unless the user names the features, they are all other numbers, dates and categories."""

    def __init__(self, source: Source, columns: Columns, moments: Moments, asked: Choices) -> None:
        self.saved: Usage | None = None
        self.clock = next(iter(asked.time), None)
        self._source, self._columns, self._moments, self._asked = source, columns, moments, asked
        self._reserved = {*asked.targets, *asked.by}
        self._roles: dict[str, Role] = {}
        self._features: list[Feature] = []
        self._open: list[str] = []  # the columns whose roles may yet change
        self._n_names = 0

    def resume(self, saved: Usage) -> None:
        """Read the rows as an earlier input was read. Call it before the first row."""
        self.saved = saved
        self._asked.missing.use(self._asked.missing.spellings or saved.missing)
        for name in self._source.names:
            self._columns[name].saved, codes = saved.readings.get(fold(name), (None, []))
            self._columns[name].codes = dict.fromkeys(codes, True)
        present = set(map(self.feature_name, self._source.names))
        if gone := listed([name for name in saved.features if name not in present]):
            warn(f"the state has features that this input lacks: {gone}. They count as missing.")

    def usage(self) -> Usage:
        saved, stamps = self.saved or Usage(), self._moments.stamps
        roles = {self.feature_name(name): role for name, role in self._roles.items()}
        return Usage(
            list(dict.fromkeys(saved.features + [n for n in roles if roles[n] in _FEATURES])),
            list(dict.fromkeys(saved.categories + [n for n in roles if roles[n] is Role.CATEGORY])),
            list(filter(self._may_join, self.awaited())),
            saved.stamps | {self.feature_name(name): stamp for name, stamp in stamps.items()},
            self._asked.missing.spellings,
            saved.readings | {fold(n): c.reading() for n, c in [*self._columns.items()] if c.kind},
        )

    def feature_name(self, column: str) -> str:
        """Return the name that the model knows a column by, which may differ in letter case."""
        known = spelling_in(self.saved.features, column) if self.saved else column
        return column if known in self._source.names else known

    def awaited(self) -> list[str]:
        """Return the columns that may yet become features."""
        return [n for n in self._source.names if self._is_wanted(n) and n not in self._roles]

    def unused_categories(self) -> list[str]:
        """Return the columns that look like categories, and are no features."""
        return [
            name
            for name, column in [*self._columns.items()]
            if column.votes and column.likeliest_kind() is Kind.TEXT and name not in self._reserved
            if self._roles.get(name) is not Role.CATEGORY and self._columns.is_category(name)
        ]

    def join_times(self, first: Record, ahead: Iterator[Record]) -> None:
        """Find the dates that are in digits, or have their time of day in another column."""
        names, timed, stamps = self._source.names, self._asked.time, self._moments.stamps
        if self.saved:
            for date, stamp in self.saved.stamps.items():
                time = stamp.time_column and spelling_in(names, stamp.time_column)
                kept = stamp._replace(time_column=time if time in names else None)
                stamps[spelling_in(names, date)] = kept
        else:
            later = (record for record in ahead if record.line > first.line)
            rows = [first, *itertools.islice(later, _STAMP_ROWS)]
            free = [name for name in names if name not in self._reserved]
            texts = {name: [self._columns.text(r.cells.get(name)) for r in rows] for name in free}
            for date, stamp in find_stamps(texts, timed).items():
                pair = {date, stamp.time_column or date}
                if pair & set(timed) or all(map(self._is_wanted, pair)):
                    stamps[date] = stamp
        for date, (_, time, *_) in stamps.items():
            if time is not None:
                self._reserved.add(time)
                self.clock = date if time in timed else self.clock
                note(f"Joined {quoted(date)} and {quoted(time)}.")
        if len(set(timed) - self._reserved) > 1:
            how = "one column, or a date and its time of day"
            raise BadChoice(f"--time takes {how}, not {listed(timed)}")

    def features(self, record: Record) -> list[Feature]:
        """Return the features, with any that start in this row."""
        is_first = not self._n_names
        if self._n_names != len(self._source.names):  # JSON may bring new keys
            self._n_names, self._open = len(self._source.names), self._open + self.awaited()
        if self._open or is_first:
            roles = {name: self._role(name, record.cells.get(name)) for name in self._open}
            new = {n: role for n, role in roles.items() if role and role != self._roles.get(n)}
            self._open = [n for n in roles if not roles[n] or self._is_on_trial(n, roles[n])]
            if new or is_first:
                self._announce(record.line, new, is_first)
                chosen = (n for n in self._source.names if self._roles.get(n) in _FEATURES)
                self._features = list(map(self._feature, chosen))
        return self._features

    def _feature(self, name: str) -> Feature:
        if self._roles[name] is Role.CATEGORY:
            return name, self.feature_name(name), self._columns.level
        is_date = name in self._moments.stamps or self._columns.kind(name) is Kind.DATE
        return name, self.feature_name(name), self._moments.read if is_date else self._columns.value

    def _is_wanted(self, name: str) -> bool:
        chosen, is_free = self._asked.features, name not in self._reserved
        return is_free and (chosen is None or name in chosen or name == self.clock)

    def _may_join(self, name: str) -> bool:
        is_asked_for = self._asked.features is not None or name == self.clock
        return not self.saved or is_asked_for or fold(name) in map(fold, self.saved.awaited)

    def _is_on_trial(self, name: str, role: Role | None) -> bool:
        """A pipe may show only later that a column's values never recur."""
        if is_open := role is Role.CATEGORY and not self._source.is_file:
            self._columns[name].variety.hurry()
        return is_open and not self._columns[name].variety.is_settled()

    def _role(self, name: str, cell: Any) -> Role | None:
        """Return None until the column starts. In a category, "None" is a level like any other."""
        if name in self._roles and self._is_on_trial(name, Role.CATEGORY):
            return Role.CATEGORY
        if name in self._roles or self._asked.missing.present(cell) is not None:
            return self._decide(name)
        is_saved = self.saved and self.feature_name(name) in self.saved.categories
        has_level = self._asked.missing.level(cell) and (is_saved or self._columns.has_values(name))
        return Role.CATEGORY if has_level and self._decide(name) is Role.CATEGORY else None

    def _decide(self, name: str) -> Role:
        feature, saved = self.feature_name(name), self.saved or Usage()
        is_known, is_named = feature in saved.features, self._asked.features is not None
        if name in self._moments.stamps or feature in saved.categories:
            return Role.VALUE if name in self._moments.stamps else Role.CATEGORY
        if not is_known and not self._may_join(name):
            return Role.NOT_IN_STATE
        kind = self._columns.kind(name)
        if not is_known and name != self.clock:
            if name in self._source.aside and not is_named:
                return Role.ASIDE
            if name == self._source.row_names and kind is Kind.NUMBER and not is_named:
                return Role.ROW_NAMES
            if name in self._source.categories and kind is not Kind.DATE:
                return Role.CATEGORY
        if kind is not Kind.TEXT:
            return Role.VALUE
        if name == self.clock:
            raise BadChoice(f"--time takes dates or numbers, but {quoted(name)} holds text")
        if is_known and is_named:
            raise BadChoice(f"--features: {quoted(name)} holds text, where the state has numbers")
        is_category = is_named or (not is_known and self._columns.is_category(name))
        return Role.CATEGORY if is_category else Role.TEXT

    def _announce(self, line: int, new: dict[str, Role], is_first: bool) -> None:
        from river_tpmoe.inputs.features import MAX_FEATURES  # loads NumPy, so not for --help

        if sum(role in _FEATURES for role in (self._roles | new).values()) > MAX_FEATURES:
            raise BadInput(
                f"line {line} has too many columns of numbers or categories: the model takes "
                f"{MAX_FEATURES:,} features at most. Choose some with --features"
            )
        self._roles = self._roles | new  # replaced whole: a thread that saves may be reading it
        features = listed([name for name, role in new.items() if role in _FEATURES])
        categories = listed([name for name, role in new.items() if role is Role.CATEGORY])
        kinds = f" Read as categories: {categories}." if categories else ""
        if is_first:
            note(f"Target: {listed(self._asked.targets)}. Features: {features or 'none'}.{kinds}")
        elif features:
            note(f"Features that start on line {line}: {features}.{kinds}")
        for role in Role:
            if role not in _FEATURES and (names := [n for n in new if new[n] is role]):
                note("Left out, " + str(role.value).format(listed(names, limit=len(names))))
