"""A model for each key, in a store. A few are in memory, and whole series go to the pool."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from river_tpmoe.checkpoint import CheckpointError
from river_tpmoe.estimators.regressor import GPMoERegressor, TPMoERegressor
from river_tpmoe.panel import stores
from river_tpmoe.panel.cache import ModelCache
from river_tpmoe.panel.names import key_name
from river_tpmoe.panel.predictor import Entry
from river_tpmoe.panel.scratch import ScratchStore
from river_tpmoe.panel.stores import Stored
from river_tpmoe.panel.work import for_each

MAX_IN_MEMORY = 32  # models


def check_blank(model: object, name: str) -> None:
    """Checkpoints hold no other class, and the first save is too late to find that out."""
    if type(model) not in (TPMoERegressor, GPMoERegressor):
        kind = type(model).__name__
        raise TypeError(f"{name} must be a TPMoERegressor or a GPMoERegressor, got {kind}")


class KeyedModels(ModelCache[Any, Entry]):
    """A new key gets a clone of the regressor `blank`. `keeps_rows` is for `Entry.rows`."""

    def __init__(
        self, blank: TPMoERegressor, store: ScratchStore, *, keeps_rows: bool = False
    ) -> None:
        super().__init__(MAX_IN_MEMORY)
        self.blank, self.store, self._keeps_rows = blank, store, keeps_rows

    def _load(self, key: Any) -> Entry:
        return _open(key, self.store.get(key), self.blank, self._keeps_rows)

    def _store(self, key: Any, entry: Entry) -> None:
        self.store[key] = stores.dump(entry)

    def stored(self) -> Iterator[tuple[Any, Stored]]:
        """Yield each key that has learnt, with its model."""
        self.store_changed()
        return ((key, stored) for key in self.store if (stored := self.store.get(key)))

    def map(
        self,
        task: Callable[..., Any],
        keys: Sequence[Any],
        arguments: Callable[[Any], tuple[Any, ...]],
        take: Callable[[Any, Any], None],
        processes: int,
    ) -> None:
        """Run `task(entry, *arguments(key))` for each key, and call `take(key, result)`.

        The keys come in any order. A task works on a copy of the model, which is stored when the
        task is done. So an error or an interrupt leaves each model as it was before or after.
        """
        self.store_changed()
        self.clear()
        # The pool is taken by whole series, so their particles stay in one process.
        is_plain = self.blank.n_jobs is None or len(keys) == 1
        blank = self.blank if is_plain else self.blank.clone({"n_jobs": 1})

        def job(key: Any) -> tuple[Any, ...]:
            return task, (key, self.store.get(key), blank, self._keeps_rows), arguments(key)

        def finish(key: Any, outcome: tuple[Any, Stored | None]) -> None:
            if outcome[1] is not None:
                self.store[key] = outcome[1]
            take(key, outcome[0])

        for_each(_run, keys, job, finish, processes)


def _open(key: Any, stored: Stored | None, blank: TPMoERegressor, keeps_rows: bool) -> Entry:
    if stored is None:
        return Entry(blank.clone(), rows=[] if keeps_rows else None)
    try:
        entry = stores.restore(stored, blank)
    except CheckpointError as error:
        raise CheckpointError(f"the model of {key_name(key)!r}: {error}") from error
    entry.regressor.n_jobs = blank.n_jobs
    return entry


def _run(
    task: Callable[..., Any], model: tuple[Any, ...], arguments: tuple[Any, ...]
) -> tuple[Any, Stored | None]:
    entry = _open(*model)
    with entry.regressor:
        return task(entry, *arguments), stores.dump(entry) if entry.has_changed else None
