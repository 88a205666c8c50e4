"""What the estimators that are built on a regressor have in common."""

from __future__ import annotations

from typing import Any, Self

from river_tpmoe.checkpoint.migrations import Snapshot
from river_tpmoe.checkpoint.persistent import Persistent
from river_tpmoe.regressor import TPMoERegressor, core_of, restore_regressor


class RegressorWrapper(Persistent):
    """Holds the user's regressor, or a default one, and saves and closes it."""

    def __init__(self, *, regressor: TPMoERegressor | None = None, seed: int | None = None) -> None:
        if regressor is not None and seed not in (None, core_of(regressor).options.seed):
            raise ValueError("seed is for the default regressor: give yours its own seed")
        self.regressor = regressor
        self.seed = seed
        self._model = TPMoERegressor(seed=seed) if regressor is None else regressor

    def clone(
        self, new_params: dict[str, Any] | None = None, include_attributes: bool = False
    ) -> Self:
        """Return a fresh estimator with the same parameters, as River's `clone` does."""
        clone = super().clone(new_params, include_attributes)  # type: ignore[misc]
        if clone.regressor is not None:
            clone.regressor = clone._model
        return clone

    def close(self) -> None:
        """Give back any shared memory now. This is optional, and the model stays usable."""
        self._model.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _snapshot(self) -> Snapshot:
        core = core_of(self._model)
        values, arrays = core.snapshot()
        own = {"seed": self.seed, "given": self.regressor is not None}
        return Snapshot({**values, **own, "gaussian": core.options.gaussian}, arrays)

    def _restore(self, snapshot: Snapshot) -> None:
        self._model = restore_regressor(snapshot, snapshot.values["gaussian"])
        self.regressor = self._model if snapshot.values["given"] else None
        self.seed = snapshot.values["seed"]
