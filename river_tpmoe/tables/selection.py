"""Which columns are features. Each is decided, and named, when it has its first value."""

from __future__ import annotations

import dataclasses
import enum
from collections.abc import Collection, Iterable

from river_tpmoe.tables.cells import fold
from river_tpmoe.tables.columns import Kind
from river_tpmoe.tables.errors import BadChoice, BadInput
from river_tpmoe.tables.notes import Notes, listed, quoted
from river_tpmoe.tables.records import Records
from river_tpmoe.tables.stamps import Stamp
from river_tpmoe.tables.values import Interpreter


@dataclasses.dataclass(frozen=True)
class Usage:
    """How a model has been given its input, so that a later input is given in the same way."""

    features: list[str] = dataclasses.field(default_factory=list)
    categories: list[str] = dataclasses.field(default_factory=list)  # among the features
    awaited: list[str] = dataclasses.field(default_factory=list)  # columns with no value so far
    stamps: dict[str, Stamp] = dataclasses.field(default_factory=dict)
    missing: list[str] = dataclasses.field(default_factory=list)


class Role(enum.Enum):
    """What becomes of a column. The value of a role that is no feature is the note on it."""

    VALUE = enum.auto()
    CATEGORY = enum.auto()
    TEXT = (
        "Left out, as text: {}. Identifiers and free text are used only if --features names them."
    )
    ROW_NAMES = "Left out, as the rows' names: {}."
    NOT_IN_STATE = "Left out, since the state does not use them: {}. --features would add them."


_FEATURES = (Role.VALUE, Role.CATEGORY)


class Selection:
    """Without `chosen`, every number, date or category is a feature, unless it is `reserved`."""

    def __init__(
        self,
        records: Records,
        values: Interpreter,
        targets: list[str],
        chosen: list[str] | None,
        clock: str | None,
    ) -> None:
        self.reserved = set(targets)
        self.roles: dict[str, Role] = {}
        self.saved: Usage | None = None
        self.chosen = chosen
        self.clock = clock
        self._records = records
        self._values = values
        self._targets = targets
        self._notes: Notes = records.lines.notes
        self._known: dict[str, str] = {}  # the saved features, by their folded names
        self._on_trial: set[str] = set()
        self._has_begun = False

    def resume(self, saved: Usage) -> None:
        """Keep to the columns that a saved model was using."""
        self.saved = saved
        self._known = {fold(name): name for name in saved.features}
        present = set(map(self.feature_name, self._records.names))
        if gone := [name for name in saved.features if name not in present]:
            self._notes.warn(
                f"the state has features that this input lacks: {listed(gone)}. They count as "
                "missing."
            )

    def feature_name(self, column: str) -> str:
        """Return the name that the model knows a column by, which may differ in letter case."""
        known = self._known.get(fold(column), column) if self._known else column
        return column if known == column or known in self._records.names else known

    def is_wanted(self, name: str) -> bool:
        asked_for = self.chosen is None or name in self.chosen or name == self.clock
        return asked_for and name not in self.reserved

    def takes_text(self, name: str) -> bool:
        """Whether a column is known to be a category, in which "None" is a level like any other."""
        if name in self.roles or not self.is_wanted(name):
            return self.roles.get(name) is Role.CATEGORY
        if self.saved and self.feature_name(name) in self.saved.features:
            return self.feature_name(name) in self.saved.categories
        return self._values.is_text(name) and self._decide(name) is Role.CATEGORY

    def features(self, line: int, present: Iterable[str], stamped: Collection[str]) -> list[str]:
        """Return those of a row's columns that are features. The `stamped` ones hold dates."""
        wanted = list(filter(self.is_wanted, present))
        new = {
            name: Role.VALUE if name in stamped else self._decide(name)
            for name in wanted
            if name not in self.roles
        }
        new |= self._end_trials()
        if new or not self._has_begun:
            self._announce(line, new)
        return [name for name in wanted if self.roles[name] in _FEATURES]

    def awaited(self) -> list[str]:
        """Return the columns that may yet become features."""
        return [n for n in self._records.names if self.is_wanted(n) and n not in self.roles]

    def usage(self, stamps: dict[str, Stamp], missing: list[str]) -> Usage:
        saved = self.saved or Usage()

        def having(*roles: Role) -> list[str]:
            return [self.feature_name(name) for name, role in self.roles.items() if role in roles]

        return Usage(
            list(dict.fromkeys([*saved.features, *having(*_FEATURES)])),
            list(dict.fromkeys([*saved.categories, *having(Role.CATEGORY)])),
            list(filter(self._may_join, self.awaited())),
            saved.stamps | {self.feature_name(name): stamp for name, stamp in stamps.items()},
            list(missing),
        )

    def _may_join(self, name: str) -> bool:
        is_asked_for = self.chosen is not None or name == self.clock
        return not self.saved or is_asked_for or fold(name) in map(fold, self.saved.awaited)

    def _decide(self, name: str) -> Role:
        feature = self.feature_name(name)
        if self.saved and feature in self.saved.categories:
            return Role.CATEGORY
        is_known = self.saved is not None and feature in self.saved.features
        if not is_known and not self._may_join(name):
            return Role.NOT_IN_STATE
        kind = self._values.kind(name)
        if kind is not Kind.TEXT:
            is_label = name == self._records.row_names and kind is Kind.NUMBER
            is_asked_for = self.chosen is not None or name == self.clock or is_known
            return Role.ROW_NAMES if is_label and not is_asked_for else Role.VALUE
        if name == self.clock:
            raise BadChoice(f"--time takes dates or numbers, but {quoted(name)} holds text")
        if is_known and self.chosen is not None:
            raise BadChoice(f"--features: {quoted(name)} holds text, where the state has numbers")
        if self.chosen is not None:
            return Role.CATEGORY
        if is_known or not (variety := self._values.variety(name)).is_category():
            return Role.TEXT
        if not variety.is_settled() and not self._records.lines.seekable:
            variety.hurry()
            self._on_trial.add(name)
        return Role.CATEGORY

    def _end_trials(self) -> dict[str, Role]:
        """A pipe may show only later that a column's values never recur."""
        varieties = {name: self._values.columns[name].variety for name in sorted(self._on_trial)}
        over = [name for name, variety in varieties.items() if variety.is_settled()]
        self._on_trial.difference_update(over)
        return {name: Role.TEXT for name in over if not varieties[name].is_category()}

    def _announce(self, line: int, new: dict[str, Role]) -> None:
        from river_tpmoe.inputs.features import (
            MAX_FEATURES,  # loads NumPy, which --help can do without
        )

        if sum(role in _FEATURES for role in (self.roles | new).values()) > MAX_FEATURES:
            raise BadInput(
                f"line {line} has too many columns of numbers or categories: the model takes "
                f"{MAX_FEATURES:,} features at most. Choose some with --features"
            )
        self.roles = self.roles | new  # replaced whole: a thread that saves may be reading it
        features = listed([name for name, role in new.items() if role in _FEATURES])
        categories = listed([name for name, role in new.items() if role is Role.CATEGORY])
        kinds = f" Read as categories: {categories}." if categories else ""
        if not self._has_begun:
            self._notes.note(
                f"Target: {listed(self._targets)}. Features: {features or 'none'}.{kinds}"
            )
        elif features:
            self._notes.note(f"Features that start on line {line}: {features}.{kinds}")
        self._has_begun = True
        for role in Role:
            if role not in _FEATURES and (names := [n for n in new if new[n] is role]):
                self._notes.note(str(role.value).format(listed(names, limit=len(names))))
