"""One series of a `KeyedForecaster`, as a River forecaster."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from river_tpmoe.estimators.core import Answer, Core
from river_tpmoe.estimators.forecaster import Features, TPMoEForecaster, read_future
from river_tpmoe.estimators.regressor import TPMoERegressor, core_of
from river_tpmoe.inputs.series import Series
from river_tpmoe.panel.forecasts import Ask, Forecasts
from river_tpmoe.panel.frames.features import as_level
from river_tpmoe.panel.missing import with_zeros
from river_tpmoe.panel.plans import Plan
from river_tpmoe.panel.table import Key
from river_tpmoe.runtime.parallel.locks import ModelLock

_STREAMED = 512  # rows, which leave a regressor's one-step experts as good as all would


class OneSeries(TPMoEForecaster):
    """It has no state: it reads the rows that its owner has now, and adds to those.

    Saved, pickled, copied or cloned, it is a plain `TPMoEForecaster`.
    """

    _owner: Any  # a `KeyedForecaster`
    _key: Key
    _made: tuple[Any, Any] = None, None  # what the owner had learnt, and a regressor of that

    def __init__(self, owner: Any, key: Key) -> None:
        vars(self).update(_owner=owner, _key=key, seed=None)

    @property
    def _lock(self) -> ModelLock:
        return self._owner._lock

    def _past(self) -> tuple[Forecasts, Series]:
        learnt = self._owner._learnt
        task = self._owner._forecasts(learnt, ())
        return task, with_zeros(learnt.panel[self._owner._known(self._key)], task.zeros)

    def _rows(self, xs: Sequence[Mapping[Any, Any]], y: float) -> Series:
        """A row without a time gets that of its step."""
        schema, name = self._owner._learnt.schema, self._owner.time
        times = [None if x.get(name) is None else schema.time.read(x[name]) for x in xs]
        if None in times:
            task, past = self._past()
            due = task.axis.times(task.axis.after(past, len(xs)))
            times = [own if time is None else time for time, own in zip(times, due, strict=True)]
        levels = frozenset(n for n, is_category in schema.is_category.items() if is_category)
        like = Series(features=dict.fromkeys(schema.is_category, Series().times), categories=levels)
        own = [
            {
                n: as_level(v) if n in levels and isinstance(v, str) else v
                for n, v in x.items()
                if n != name
            }
            for x in xs
        ]
        return Series.of(zip(times, own, [y] * len(xs), strict=True), like)

    def learn_one(self, y: float, x: Features = None) -> None:
        """Add the series' next row, or replace the row at the time that `x` tells."""
        with self._lock:
            learnt = self._owner._learnt
            rows = self._rows([x or {}], core_of(self._owner._settings.blank).read_target(y))
            kinds = {name: name in rows.categories for name in rows.features}
            schema = learnt.schema._replace(is_category=kinds)
            self._owner._learnt = learnt.updated(schema, [(self._key, rows)])

    def _answers(
        self, horizon: int, xs: Iterable[Features] | None
    ) -> tuple[Core, Iterable[Answer]]:
        names = [self._owner.time, *self._owner._learnt.schema.is_category]
        (task, past), future = self._past(), self._rows(read_future(horizon, xs, names), math.nan)
        panel = self._owner._learnt.panel
        asked = task.zeros is None, future.times.tobytes()
        if future.size and panel.borrowed[0] != asked:  # the next series mostly asks for the same
            plan = Plan(task, panel, list(panel))
            asks = [Ask(size, past, future) for size in {plan.series(key).size for key in panel}]
            panel.borrowed = asked, plan.siblings(asks)
        return task.fit(past, future, panel.borrowed[1] if future.size else None)

    @property
    def regressor(self) -> TPMoERegressor:  # type: ignore[override]
        """A model that has learnt the series' rows. What it learns itself is not kept."""
        with self._lock:
            if self._made[0] is not self._owner._learnt:
                (task, past), model = self._past(), self._owner._settings.blank.clone()
                task.load(core_of(model), past, Series(), _STREAMED)
                vars(self)["_made"] = self._owner._learnt, model
            return self._made[1]

    _model = regressor

    def _plain(self) -> TPMoEForecaster:
        return TPMoEForecaster(regressor=self.regressor)

    def clone(
        self, new_params: dict[str, Any] | None = None, include_attributes: bool = False
    ) -> Any:
        return self._plain().clone(new_params, include_attributes)

    def _get_params(self) -> dict[str, Any]:
        return self._plain()._get_params()

    def to_bytes(self) -> bytes:
        return self._plain().to_bytes()

    def __reduce_ex__(self, protocol: Any) -> Any:
        return object.__new__, (TPMoEForecaster,), self._plain().__getstate__()

    def __repr__(self) -> str:
        return repr(self._plain())
