"""A model for each group. A few are in memory, and the rest are checkpoints in a temporary file."""

from __future__ import annotations

import collections
from collections.abc import Callable, Iterator
from typing import Any

import river_tpmoe
from river_tpmoe.cli.errors import StateError
from river_tpmoe.cli.predictor import Predictor
from river_tpmoe.cli.scratch import Store
from river_tpmoe.tables.table import Group

MAX_IN_MEMORY = 32  # models, of up to 2.5 MB each with ten features


class Shelf:
    """A new group gets a clone of the regressor `blank`. `equip` readies a model for the run."""

    def __init__(self, blank: Any, store: Store, equip: Callable[[Any], Predictor]) -> None:
        self.blank = blank
        self._store = store
        self._equip = equip
        self._in_memory: collections.OrderedDict[Group, Predictor] = collections.OrderedDict()

    def __len__(self) -> int:
        return len(self._store.groups)

    def __getitem__(self, group: Group) -> Predictor:
        if group not in self._in_memory:
            if len(self._in_memory) >= MAX_IN_MEMORY:
                self._put_away(next(iter(self._in_memory)))
            self.add(group, self._load(group))
        self._in_memory.move_to_end(group)
        return self._in_memory[group]

    def add(self, group: Group, estimator: Any) -> None:
        self._in_memory[group] = self._equip(estimator)

    def new_model(self) -> Predictor:
        """Return one that belongs to no group."""
        return self._equip(self.blank.clone())

    def would_swap(self, group: Group) -> bool:
        """Whether a group's model is one of too many to hold, and has to be fetched."""
        if group in self._in_memory or group not in self._store.groups:
            return False
        return len(self._store.groups | self._in_memory.keys()) > MAX_IN_MEMORY

    def checkpoints(self) -> Iterator[tuple[Group, bytes]]:
        """Yield that of each group that has learnt."""
        self._keep_all()
        for group in sorted(self._store.groups):
            if checkpoint := self._store.get(group):
                yield group, checkpoint

    def begin(self) -> None:
        """Start a stretch of learning that `roll_back` undoes, up to `commit`."""
        self._keep_all()
        self._store.begin()

    def commit(self) -> None:
        self._keep_all()
        self._store.commit()

    def roll_back(self) -> None:
        self.close()
        self._store.roll_back()

    def close(self) -> None:
        while self._in_memory:
            self._in_memory.popitem()[1].regressor.close()

    def _load(self, group: Group) -> Any:
        if (checkpoint := self._store.get(group)) is None:
            return self.blank.clone()
        try:
            return river_tpmoe.from_bytes(checkpoint)
        except river_tpmoe.CheckpointError as error:
            raise StateError(f"--state, the model of {' / '.join(group)!r}: {error}") from error

    def _keep(self, group: Group) -> None:
        if (model := self._in_memory[group]).has_changed:
            self._store.put(group, model.estimator.to_bytes())
            model.has_changed = False

    def _keep_all(self) -> None:
        for group in self._in_memory:
            self._keep(group)

    def _put_away(self, group: Group) -> None:
        self._keep(group)
        self._in_memory.pop(group).regressor.close()
