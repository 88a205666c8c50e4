"""The forecasters that `KeyedForecaster[key]` has given out, kept in step with the stored ones."""

from __future__ import annotations

from typing import Any

from river_tpmoe.estimators.forecaster import TPMoEForecaster
from river_tpmoe.estimators.regressor import TPMoERegressor, core_of
from river_tpmoe.keyed import stores
from river_tpmoe.keyed.frames.reading import Key
from river_tpmoe.keyed.predictor import Entry
from river_tpmoe.keyed.stores import Stored


class Lent:
    """One series' forecaster. What it learns is kept, and it gets what the series learns."""

    def __init__(self, key: Key, models: dict[Key, Stored], blank: TPMoERegressor) -> None:
        self._key, self._blank = key, blank
        self._entry: Entry = stores.restore(models[key], blank)
        self.forecaster = TPMoEForecaster(regressor=self._entry.regressor)
        self._agreed = models[key], self._mark()

    def _mark(self) -> tuple[int, Any]:
        return self._entry.regressor.n_samples, self._entry.regressor.bounds

    def reconcile(self, models: dict[Key, Stored]) -> None:
        """Bring whichever of the two is behind up to date."""
        (stored, mark), regressor = self._agreed, self._entry.regressor
        with core_of(regressor).lock:
            if models[self._key] is not stored:
                newer = stores.restore(models[self._key], self._blank).regressor
                core_of(regressor).restore(core_of(newer).snapshot())
            elif self._mark() != mark:
                models[self._key] = stores.dump(self._entry)
            self._agreed = models[self._key], self._mark()
