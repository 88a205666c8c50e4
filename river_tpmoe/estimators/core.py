"""What every estimator runs on: dicts in, floats and distributions out.

A regressor has one `Core`, which `regressor.core_of` gives to the forecaster and the detector.
"""

from __future__ import annotations

import secrets
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from river_tpmoe.checkpoint.snapshot import Snapshot
from river_tpmoe.distribution.bounds import read_bounds
from river_tpmoe.estimators import warm_up
from river_tpmoe.experts.particles.expert import Components
from river_tpmoe.inputs import features
from river_tpmoe.inputs.history import Moment
from river_tpmoe.inputs.past import is_beyond_leads
from river_tpmoe.mixture import storage
from river_tpmoe.mixture.model import Model, Step
from river_tpmoe.options import PARAMETERS, Options
from river_tpmoe.runtime.parallel.locks import ModelLock
from river_tpmoe.time.dates import part_columns
from river_tpmoe.time.timing import Kinds

if TYPE_CHECKING:
    from river_tpmoe.distribution import StudentTMixture
    from river_tpmoe.forecast.forecaster import Forecast

_CLOCK_DUE = 10  # rows, by which a clock that has not come is probably misspelt


class Learnt(NamedTuple):
    """All that is learnt. It is replaced in one assignment, so an interrupt cannot split it."""

    model: Model
    columns: dict[Hashable, int]

    def __deepcopy__(self, memo: dict[int, Any]) -> Learnt:
        old, inputs = self.model, self.model.inputs
        if not old.step:
            return Learnt(Model.empty(inputs.options, old.seed), self.columns)
        saved = storage.to_arrays(old)
        model = storage.from_arrays(
            inputs.options, old.seed, inputs.kinds, len(self.columns), *saved
        )
        return Learnt(model, self.columns)


class Core:
    """A model's options and all that it has learnt. Whoever calls it holds `lock`."""

    def __init__(self, options: Options, lock: ModelLock | None = None) -> None:
        self.options, self.lock = options, lock or ModelLock()
        self._entropy = secrets.randbits(64) if options.seed is None else int(options.seed) % 2**64
        self._bounds = read_bounds(options.bounds)
        self._learnt: Learnt | None = None  # made on first use, so that a clone costs nothing

    @property
    def learnt(self) -> Learnt:
        """The model, and the column of each feature."""
        if self._learnt is None:
            self._start_compiling()
            self._learnt = Learnt(Model.empty(self.options, self._entropy), {})
        return self._learnt

    def _start_compiling(self) -> None:
        if self.options.n_jobs != 1 and self.options.memory:
            warm_up.start_helper()

    @property
    def n_samples(self) -> int:
        """The number of rows learnt."""
        return 0 if self._learnt is None else self._learnt.model.step

    @property
    def nbytes(self) -> int:
        """The memory that the arrays take."""
        return 0 if self._learnt is None else self._learnt.model.nbytes

    def _read_target(self, y: Any) -> float:
        target, (low, high) = features.read_target(y), self._bounds
        if not low <= target <= high:
            raise ValueError(f"the target y is {target}, outside bounds={self.options.bounds!r}")
        return target

    def read_row(self, x: Mapping[Any, Any]) -> list[float]:
        """The values of the features that have been learnt."""
        model, columns = self.learnt
        return features.read_row(x, columns, model.inputs.kinds.categories)[0]

    def learn(self, x: Mapping[Any, Any], y: float, w: float = 1.0) -> None:
        """Learn one row. If this raises, nothing has changed."""
        model, columns = self.learnt
        row, target, weight, columns, kinds = self._admit(x, y, w, columns, model.inputs.kinds)
        if not weight:
            return
        if model.catch_up() == _CLOCK_DUE and kinds.clock < 0 and self._names_clock:
            warnings.warn(
                f"clock={self.options.clock!r} is not among the features so far, which are "
                f"{list(columns)!r:.200}, so rows are counted",
                stacklevel=3,
            )
        wider = model.with_features(len(columns), kinds)
        wider.learn(row, target, weight)
        if wider is not model:
            self._learnt = Learnt(wider, columns)

    def _admit(
        self, x: Mapping[Any, Any], y: Any, w: Any, columns: dict[Hashable, int], kinds: Kinds
    ) -> tuple[list[float], float, float, dict[Hashable, int], Kinds]:
        """Check a row. Returns its values, target and weight, and the features with its own."""
        weight = features.read_weight(w)
        target = self._read_target(y) if weight else features.read_target(y)
        row, new = features.read_row(x, columns, kinds.categories)
        if new and weight:
            columns, categories = features.add_columns(new, columns, kinds.categories)
            row += [new[name] for name in list(columns)[len(row) :]]
            kinds = self._with_names(kinds._replace(categories=categories), columns)
            if kinds.clock in categories:
                raise TypeError(
                    f"clock={self.options.clock!r} must be a date or a number, not text"
                )
        if weight and Moment in map(type, row):
            dates = {d for d, value in enumerate(row) if type(value) is Moment}
            kinds = kinds._replace(dates=tuple(sorted(dates.union(kinds.dates))))
        return row, target, weight, columns, kinds

    def _with_names(self, kinds: Kinds, columns: Mapping[Hashable, int]) -> Kinds:
        """`kinds`, with what follows from the features' names."""
        clock = columns.get(self.options.clock, -1) if self._names_clock else -1
        return kinds._replace(clock=clock, parts=part_columns(columns))

    @property
    def _names_clock(self) -> bool:
        return self.options.clock not in (None, "auto")

    def check_rows(self, rows: Iterable[tuple[Mapping[Any, Any], Any, Any]]) -> None:
        """Raise what learning these rows of x, y and w in order would, with the row's position."""
        model, columns = self.learnt
        kinds = model.inputs.kinds
        for position, (x, y, w) in enumerate(rows):
            try:
                *_, columns, kinds = self._admit(x, y, w, columns, kinds)
            except (TypeError, ValueError) as error:
                raise type(error)(f"row {position}: {error}") from None

    def forecasts(self, steps: Sequence[Step], first: int = 0) -> list[Forecast | None]:
        """What `forecast/` makes of some future rows, from the place `first` on."""
        from river_tpmoe.forecast.forecaster import forecast  # it loads part of SciPy

        return forecast(self.learnt.model, steps, first)

    def far_forecast(self, x: list[float]) -> Forecast | None:
        """Predict a row, and forecast it if its time is far beyond the leads that were learnt."""
        model = self.learnt.model
        model.predict(x)
        return (
            self.forecasts([Step(x, 1)])[0] if is_beyond_leads(model.inputs, model.query) else None
        )

    def _mixture(self, step: Step, found: Forecast | None) -> Components:
        model = self.learnt.model
        mean = found.mean if found else model.predict(step.x, float(step.ahead))
        mixture = found.mixture if found else model.mixture()
        if self.options.bounds is None:
            return mixture
        from river_tpmoe.distribution.fitting import fit_within  # it loads part of SciPy

        return fit_within(*mixture, mean, *self._bounds)

    def mean_of(self, step: Step, found: Forecast | None) -> float:
        """The predictive mean of a row: that of its forecast, or else the stack's."""
        if self.options.bounds is None:
            return found.mean if found else self.learnt.model.predict(step.x, float(step.ahead))
        from river_tpmoe.distribution.clipped import clipped_mean

        return clipped_mean(*self._mixture(step, found), *self._bounds)

    def dist_of(self, step: Step, found: Forecast | None) -> StudentTMixture:
        """The distribution whose mean `mean_of` gives."""
        from river_tpmoe.distribution import StudentTMixture  # slow to import; see __init__

        mixture, n = self._mixture(step, found), self.n_samples
        seed = (self._entropy << 96) + (n << 32) + step.ahead
        return StudentTMixture(*mixture, n_samples=n, seed=seed, bounds=self.options.bounds)

    def predict(self, x: Mapping[Any, Any]) -> float:
        """The predictive mean of the next row, or of the time that `x` tells."""
        model, row = self.learnt.model, self.read_row(x)
        mean = model.predict(row)
        if self.options.bounds is None and not model.query.facts[0]["staleness"]:
            return mean
        return self.mean_of(Step(row, 1), self.far_forecast(row))

    def predict_dist(self, x: Mapping[Any, Any]) -> StudentTMixture:
        """The distribution whose mean `predict` gives."""
        row = self.read_row(x)
        return self.dist_of(Step(row, 1), self.far_forecast(row))

    def steps(self, xs: Iterable[Mapping[Any, Any]], ahead: int = 1) -> list[Step]:
        """Future rows that follow each other, of which the first lies `ahead`."""
        return [Step(self.read_row(x), k) for k, x in enumerate(xs, ahead)]

    def forecast(self, steps: Sequence[Step]) -> list[float]:
        """The predictive mean of each future row."""
        return list(map(self.mean_of, steps, self.forecasts(steps)))

    def forecast_dist(self, steps: Sequence[Step], first: int = 0) -> list[StudentTMixture]:
        """The distribution of each future row, from the place `first` on."""
        return list(map(self.dist_of, steps[first:], self.forecasts(steps, first)))

    def close(self) -> None:
        """Give back any shared memory."""
        if self._learnt is not None:
            self._learnt.model.particles.filter.workspace.close()

    def snapshot(self) -> Snapshot:
        """The whole state, as plain data."""
        params = {name: getattr(self.options, name) for name in PARAMETERS}
        values = {"params": params, "entropy": self._entropy, "features": []}
        if not self.n_samples:
            return Snapshot(values, {})
        model, columns = self.learnt
        parts, arrays = storage.to_arrays(model)
        return Snapshot({**values, "features": list(columns), "parts": parts}, arrays)

    def restore(self, snapshot: Snapshot) -> None:
        """Take on what a core with the same options had learnt."""
        self._entropy = int(snapshot.values["entropy"]) % 2**64
        if snapshot.arrays:
            columns = {name: column for column, name in enumerate(snapshot.values["features"])}
            if len(columns) > features.MAX_FEATURES:
                raise ValueError("too many features")
            self._start_compiling()
            kinds, parts = self._with_names(Kinds(), columns), snapshot.values["parts"]
            model = storage.from_arrays(
                self.options, self._entropy, kinds, len(columns), parts, snapshot.arrays
            )
            self._learnt = Learnt(model, columns)
