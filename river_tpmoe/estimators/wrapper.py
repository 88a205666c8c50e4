"""What the estimators that are built on a regressor have in common."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any, Self, TypeVar, cast

from river_tpmoe.checkpoint.persistent import Persistent
from river_tpmoe.checkpoint.snapshot import Snapshot
from river_tpmoe.estimators.regressor import TPMoERegressor, core_of, restore_regressor
from river_tpmoe.options import PARAMETERS, too_late
from river_tpmoe.runtime.parallel.locks import ModelLock

F = TypeVar("F", bound=Callable[..., None])


def placing_options(init: F) -> F:
    """Make a constructor say where an option of the regressor goes, and keep its signature."""
    own = inspect.signature(init).parameters

    @functools.wraps(init)
    def checked(self: object, *args: Any, **options: Any) -> None:
        if misplaced := [name for name in options if name in PARAMETERS and name not in own]:
            kind = type(self).__name__
            given = ", ".join(f"{name}={options[name]!r:.60}" for name in misplaced)
            raise TypeError(
                f"{kind}() got an unexpected keyword argument {misplaced[0]!r}, which is the "
                f"regressor's: write {kind}(regressor=TPMoERegressor({given}))"
            )
        init(self, *args, **options)

    return cast(F, checked)


class RegressorWrapper(Persistent):
    """Holds the user's regressor, or a default one, and saves and closes it."""

    _options: tuple[str, ...] = ("regressor", "seed")

    @placing_options
    def __init__(self, *, regressor: TPMoERegressor | None = None, seed: int | None = None) -> None:
        self.regressor = regressor
        self.seed = seed
        self._model = model_for(regressor, seed)  # last: from here on, an assignment is a change

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._options and "_model" in vars(self):
            self._set_option(name, value)
        else:
            super().__setattr__(name, value)

    def _set_option(self, name: str, value: Any) -> None:
        """Make the value take effect, or else raise and change nothing."""
        with self._lock:
            options = {**vars(self), name: value}
            model = model_for(options["regressor"], options["seed"])
            if value != getattr(self, name):
                self._refuse_if_trained(name)
                vars(self).update({name: value}, _model=model)

    def _refuse_if_trained(self, name: str) -> None:
        if self._model.n_samples:
            raise too_late(name, self._model.n_samples)

    def clone(
        self, new_params: dict[str, Any] | None = None, include_attributes: bool = False
    ) -> Self:
        """Return an estimator with the same options but for `new_params`, as River's `clone` does.

        With `include_attributes` it keeps what is learnt, and so refuses what assignment would.
        An untrained regressor among `new_params` then stands for its options.
        """
        with self._lock:
            clone = super().clone(new_params, include_attributes)  # type: ignore[misc]
        if not include_attributes:
            return clone
        model = clone._model  # River has copied ours, and given `regressor` an untrained one
        for name in (name for name in self._options if name in (new_params or ())):
            if name in RegressorWrapper._options:
                model = self._carried_into(model_for(clone.regressor, clone.seed))
            elif getattr(clone, name) != getattr(self, name):
                self._refuse_if_trained(name)
        vars(clone).update(_model=model, regressor=None if clone.regressor is None else model)
        return clone

    def _carried_into(self, wanted: TPMoERegressor) -> TPMoERegressor:
        """A regressor like `wanted` that has what ours has learnt."""
        if type(wanted) is type(self._model) and not wanted.n_samples:
            return self._model.clone(wanted._get_params(), include_attributes=True)
        self._refuse_if_trained("regressor")
        return wanted

    @property
    def _mutable_attributes(self) -> set[str]:
        return set() if self.regressor is None else {"regressor"}  # River then asks the regressor

    def close(self) -> None:
        """Give back any shared memory now. This is optional, and the model stays usable."""
        self._model.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def _lock(self) -> ModelLock:
        return core_of(self._model).lock

    def _snapshot(self) -> Snapshot:
        core = core_of(self._model)
        values, arrays = core.snapshot()
        own = {"seed": self.seed, "given": self.regressor is not None}
        return Snapshot({**values, **own, "gaussian": core.options.gaussian}, arrays)

    def _restore(self, snapshot: Snapshot) -> None:
        model = restore_regressor(snapshot, snapshot.values["gaussian"])
        self.regressor = model if snapshot.values["given"] else None
        self.seed = snapshot.values["seed"]
        self._model = model


def model_for(regressor: TPMoERegressor | None, seed: int | None) -> TPMoERegressor:
    """The user's regressor, or else the default one."""
    if regressor is None:
        return TPMoERegressor(seed=seed)
    own = core_of(regressor).options.seed
    if seed not in (None, own):
        raise ValueError("seed is for the default regressor: give yours its own seed")
    return regressor
