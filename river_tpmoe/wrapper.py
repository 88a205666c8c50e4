"""What the estimators that are built on a regressor have in common."""

from __future__ import annotations

from typing import Any, Self

from river_tpmoe.checkpoint.persistent import Persistent, Snapshot
from river_tpmoe.regressor import GPMoERegressor, TPMoERegressor


class RegressorWrapper(Persistent):
    """Holds the user's regressor, or a default one, and saves and closes it."""

    def __init__(self, *, regressor: TPMoERegressor | None = None, seed: int | None = None) -> None:
        if regressor is not None and not isinstance(regressor, TPMoERegressor):
            kind = type(regressor).__name__
            raise TypeError(f"regressor must be a TPMoERegressor or GPMoERegressor, got {kind}")
        if regressor is not None and not hasattr(regressor, "_learnt"):
            raise TypeError("regressor must be the model itself: put a pipeline's steps in front")
        if regressor is not None and seed is not None and seed != regressor._options.seed:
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
        values, arrays = self._model._snapshot()
        own = {"seed": self.seed, "given": self.regressor is not None}
        return Snapshot({**values, **own, "gaussian": self._model._gaussian}, arrays)

    def _restore(self, snapshot: Snapshot) -> None:
        kind = GPMoERegressor if snapshot.values["gaussian"] else TPMoERegressor
        self._model = kind.__new__(kind)
        self._model._restore(snapshot)
        self.regressor = self._model if snapshot.values["given"] else None
        self.seed = snapshot.values["seed"]
