"""A whole model on rows of numbers: the history, its frame, the particle filter and the ensemble.

Any method may be interrupted anywhere. The filter's `step` says what has been learnt; everything
else is either written to a spare place, or worked out again by `settle` until it is complete.
"""

from __future__ import annotations

import copy
import math

import numpy as np

from river_tpmoe.memory.upkeep import is_due
from river_tpmoe.model import Floats
from river_tpmoe.model import hyper as at
from river_tpmoe.options import Options
from river_tpmoe.series import smoothers
from river_tpmoe.series.state import Smoothers
from river_tpmoe.smc.filter import ParticleFilter
from river_tpmoe.smc.state import Sizes
from river_tpmoe.stream import ensemble, levels, room, settings, smoothing
from river_tpmoe.stream.combine.learn import learn
from river_tpmoe.stream.combine.predict import predict
from river_tpmoe.stream.frame import (
    FEATURE_ROWS,
    LONGEST_LIFE,
    Frame,
    blank_frame,
    measure,
    new_columns,
)
from river_tpmoe.stream.history import (
    FIRST_RAW,
    TARGET,
    WEIGHT,
    Moment,
    latest_rows,
)
from river_tpmoe.stream.rows import is_outgrown, new_past, relative_weight, write_rows
from river_tpmoe.stream.timeline import Timeline
from river_tpmoe.stream.timing import Kinds

#: How far back, in rows, seasons are looked for.
LOOKBACK = 2200
# A unit that falls this many times over was set by an early outlier. If such changes still come
# in over a sixth of the latest rows they are no outliers, and the unit only lies between two kinds.
_COLLAPSE, _WATCHED_ROWS, _MOST_OUTLYING = 30.0, 24, 4
# A young stream is measured again each time it has grown by an eighth.
_GROWTH_PART = 8
_LEAST_DOF = 0.2  # of a new expert whose prior allows less; its interval is then still finite
_NO_KEYS = np.zeros(0)


def _nbytes(arrays: object) -> int:
    return sum(map(_nbytes, arrays)) if isinstance(arrays, tuple) else getattr(arrays, "nbytes", 0)


class Learner:
    """Predicts and learns rows of floats, where NaN is a missing value and a level is its key."""

    def __init__(self, options: Options, seed: int, sizes: Sizes, step: int) -> None:
        self.options = options
        self.seed = seed
        self.filter = ParticleFilter.allocate(sizes, options.n_jobs)
        self.history = self._new_history(sizes, step)
        self.frame = blank_frame(options)._replace(columns=new_columns(options, sizes.features))
        self.kinds = Kinds()
        self.keys = np.zeros((FEATURE_ROWS + 1, 0), np.float32)  # a ring, by category
        self.levels: levels.Levels | None = None
        self.ensemble: ensemble.Ensemble | None = None
        self.smoothers: Smoothers | None = None
        self._timeline = Timeline(self.history, self.frame.measures[0])
        self._past = new_past(0)
        self._settled = -1  # the step that `settle` last completed
        self._predicted: object = None  # the step, row and offset that the filter last saw
        self._mean = 0.0
        self._filter_density = 0.0  # of the latest target, until the ensemble has learnt it

    @property
    def step(self) -> int:
        """The number of rows learnt."""
        return int(self.filter.control["step"])

    @property
    def lookback(self) -> int:
        """How many rows before itself a design row may read."""
        period = self.options.period
        if period is None:
            return 0
        return LOOKBACK if isinstance(period, str) else max(LOOKBACK, 3 * int(period))

    @property
    def nbytes(self) -> int:
        """The memory that its arrays take."""
        scratch = self.filter.state.scratch
        private = (
            self.history,
            self.keys,
            scratch.window.points,
            scratch.trial.factor,
            scratch.gate,
        )
        return self.filter.workspace.nbytes + _nbytes(
            (private, self._past, self.levels, self.ensemble, self.smoothers)
        )

    def _history_rows(self, step: int) -> int:
        if self.options.keeps_every_point:
            return room.reach(step)
        return min(room.reach(step), room.most_rows(self.options) + self.lookback)

    def _new_history(self, sizes: Sizes, step: int) -> Floats:
        return np.full((self._history_rows(step), FIRST_RAW + sizes.features), np.nan)

    def recent(self, n: int) -> Floats:
        """Up to `n` of the latest rows of the history, oldest first."""
        return self.history[latest_rows(self.step, n, len(self.history))]

    def recent_features(self) -> Floats:
        """Those of the rows that units are measured on, with categories as their keys."""
        features = self.recent(FEATURE_ROWS)[:, FIRST_RAW:]
        rows = latest_rows(self.step, FEATURE_ROWS, len(self.keys))
        features[:, self.kinds.categories] = self.keys[rows]
        return features

    def start(self, step: int) -> None:
        """Work out everything that is derived, for a new, restored or enlarged filter."""
        settings.write_options(self.options, self.seed, self.filter.state.shared)
        settings.write_frame(self.options, self.frame, self.filter.state.shared)
        self.filter.commit(step)
        self._past = new_past(len(self.history) if self.options.period else 0)
        self._apply(self.frame, self.history, self.ensemble, self.smoothers)

    def _apply(
        self,
        frame: Frame,
        history: Floats,
        kept: ensemble.Ensemble | None,
        bank: Smoothers | None = None,
    ) -> None:
        """Derive what follows from a frame, and then put it all in place at once."""
        self._predicted, measures = None, frame.measures[0]
        design = self.filter.state.shared.design
        write_rows(history, *frame, self._past, design, measures["first"], self.step)
        self.filter.rebuild()
        if kept and not bank:
            bank = smoothing.derive(history, measures, self.step)
        vars(self).update(
            frame=frame,
            history=history,
            ensemble=kept,
            smoothers=bank,
            _timeline=Timeline(history, measures),
        )

    def grown(self, sizes: Sizes, kinds: Kinds) -> Learner:
        """A copy with more room, or more features."""
        other = copy.copy(self)
        other.filter, other.kinds = self.filter.grown(sizes), kinds
        other.history = self._new_history(sizes, self.step)
        other.history[: len(self.history), : self.history.shape[1]] = self.history
        added = new_columns(self.options, sizes.features - len(self.frame.columns))
        other.frame = self.frame._replace(columns=np.concatenate([self.frame.columns, added]))
        if kinds.categories:
            other.levels = levels.new_levels(kinds.categories, self.step, self.levels)
            wider = ((0, 0), (0, len(kinds.categories) - self.keys.shape[1]))
            other.keys = np.pad(self.keys, wider, constant_values=np.nan)
        if self.ensemble:
            roles = ensemble.column_roles(sizes.features, kinds.categories)
            other.ensemble = self.ensemble.widened(roles)
        other.smoothers = copy.deepcopy(self.smoothers)
        other.start(self.step)
        return other

    def with_room(self, n_features: int, kinds: Kinds) -> Learner:
        """This learner if the next row fits in its arrays, else a copy that it fits in."""
        sizes = self.filter.sizes
        wanted = room.next_sizes(self.options, sizes, self.filter.control, n_features)
        fits = wanted == sizes and len(self.history) == self._history_rows(self.step)
        return self if fits and kinds == self.kinds else self.grown(wanted, kinds)

    def _is_stale(self, step: int) -> bool:
        """Whether the stream is due to be measured. It is so more often in a new stream or zone."""
        options, measures = self.options, self.frame.measures[0]
        age = step - int(measures["step"])
        if not (options.standardize or options.uses_time):
            return age >= LONGEST_LIFE and not options.keeps_every_point
        if age >= min(max((step - measures["new_zone"]) // _GROWTH_PART, 1), LONGEST_LIFE):
            return True
        return age > 0 and is_outgrown(self.history, *self.frame, step, options.standardize)

    def _was_misled(self, unit: float) -> bool:
        if self.frame.measures[0]["unit"] <= _COLLAPSE * unit:
            return False
        changes = np.abs(np.diff(self.recent(_WATCHED_ROWS)[:, TARGET]))
        return bool(np.sum(changes > _COLLAPSE * unit) <= _MOST_OUTLYING)

    def _measure(self, step: int) -> None:
        options, before = self.options, self.frame.measures[0]
        age = step if options.keeps_every_point else room.most_rows(options) - LONGEST_LIFE - 2
        steps = step, max(step - age, 0), self.lookback
        frame, history = measure(
            options, self.history, self.recent_features(), self.kinds, self.frame, steps
        )
        unit = float(frame.measures["unit"][0])
        misled = options.local_mean and self._was_misled(unit)
        settings.write_frame(options, frame, self.filter.state.shared)
        self.filter.expire(age, _COLLAPSE * unit if misled else math.inf)
        if misled and self.levels and step <= LONGEST_LIFE:  # their means hold that outlier
            self.levels = levels.new_levels(self.kinds.categories, step)
        # While the history still has all of its rows, the memory can start again from them.
        regrouped = (frame.measures["series"] != before["series"]).any() and step <= FEATURE_ROWS
        young = self.ensemble is not None and self.ensemble.n_predicted <= LONGEST_LIFE
        self._apply(frame, history, None if regrouped or (misled and young) else self.ensemble)

    @property
    def _deviation(self) -> float:
        """The target's typical distance from its centre; infinite until it has varied."""
        measures = self.frame.measures[0]
        return float(measures["spread"] * measures["unit"]) or math.inf

    def _finish_row(self, step: int) -> None:
        """Show the row that the filter has just learnt to what has not learnt it yet."""
        if not step:
            return
        measures, place = self.frame.measures[0], (step - 1) % len(self.history)
        target = float(self.history[place, TARGET])
        if self.ensemble and self.ensemble.step < step:
            change = measures["unit"] if self.options.standardize else 0.0
            learn(*self.ensemble, target, change, self._filter_density)
        if self.smoothers and self.smoothers.status[0]["step"] < step:
            smoothers.learn_query(self.smoothers, target)
        if self.levels and self.levels.total[0]["step"] < step:
            weight = float(relative_weight(self.history[place, WEIGHT], measures["weight"]))
            levels.learn(self.levels, target, weight, self._deviation)

    def _keep_memory(self, step: int) -> None:
        """Start the long memory from the history, or measure it again, if that is due."""
        options, current, bank = self.options, self.ensemble, self.smoothers
        measures = self.frame.measures[0]
        needed = step >= ensemble.FEWEST_ROWS or measures["series"][0] >= 0
        if current is None and options.memory and needed:
            roles = ensemble.column_roles(self.filter.sizes.features, self.kinds.categories)
            keys = self.keys[latest_rows(step, FEATURE_ROWS, len(self.keys))].astype(float)
            current = ensemble.start(
                self.recent(FEATURE_ROWS), keys, self.frame.measures, step, roles
            )
            bank = current and smoothing.derive(self.history, measures, step)
        if current and is_due(current.memory.stored):
            unused = -1 if measures["measured"] else measures["clock"]
            self.ensemble, self.smoothers = current.measured(options.memory, unused), bank

    def settle(self) -> int:
        """Finish learning the latest row, measure what is due, and return the step."""
        step = self.step
        if step != self._settled:
            self._finish_row(step)
            if self._is_stale(step):
                self._measure(step)
            self._keep_memory(step)
            self._settled = step
        return step

    def _offset_of(self, x: list[float]) -> float:
        """That of the clock's zone. Until there is a clock, that of the first date."""
        if not self.kinds.dates:
            return 0.0
        clock = self.frame.measures[0]["clock"]
        date = x[clock if clock in self.kinds.dates else self.kinds.dates[0]]
        return date.offset if isinstance(date, Moment) else 0.0

    def _project(self, step: int, x: list[float], ahead: float, weight: float | None) -> None:
        """Predict a row: one to learn with `weight`, or else an ordinary one."""
        self._predicted, offset = None, self._offset_of(x)
        history, control, measures = self.history, self.filter.control, self.frame.measures[0]
        row, design = history[step % len(history)], self.filter.state.shared.design
        row[WEIGHT], row[FIRST_RAW:] = weight or measures["weight"], x
        self._timeline.stamp(step, x, offset, ahead)
        keys = _NO_KEYS
        if self.levels:
            levels.encode(self.levels, row[FIRST_RAW:], self._deviation)
            keys = self.keys[step % len(self.keys)] = self.levels.keys
        control["lead"] = lead = write_rows(
            history, *self.frame, self._past, design, step, step + 1
        )
        control["level"] = history[(step - 1) % len(history), TARGET] if step else 0.0
        self._mean = self.filter.predict()
        if self.ensemble and self.smoothers:
            relative = design[step % len(design), at.WEIGHT]
            smoothing.predict(self.smoothers, self.frame.measures, row, ahead, relative)
            of_filter = lead, self._mean, self.filter.control["scale"]
            known = self.frame.measures, self.smoothers.query, row[FIRST_RAW:], keys
            self._mean = predict(*self.ensemble, *known, *of_filter)
        if ahead == 1.0 and row[WEIGHT] == measures["weight"]:
            self._predicted = (step, x, offset)

    def predict(self, x: list[float], ahead: float = 1.0) -> float:
        """The predictive mean, `ahead` rows on unless `x` tells the time."""
        step = self.settle()
        if ahead != 1.0 or self._predicted != (step, x, self._offset_of(x)):
            self._project(step, x, ahead, None)
        return self._mean

    def mixture(self) -> ensemble.Components:
        """The weights, locations, scales and degrees of freedom behind the last `predict`."""
        parts = self.filter.components()
        scales = np.sqrt(parts["variance"]) * self.filter.control["spec"]["unit"]
        of_filter = parts["weight"], parts["loc"], scales, np.maximum(parts["dof"], _LEAST_DOF)
        return self.ensemble.components(of_filter) if self.ensemble else of_filter

    def learn(self, x: list[float], y: float, weight: float) -> None:
        """Learn a row, reusing the work of a `predict` for the same `x`."""
        step = self.settle()
        ordinary = weight == self.frame.measures[0]["weight"]
        if not ordinary or self._predicted != (step, x, self._offset_of(x)):
            self._project(step, x, 1.0, weight)
        self._predicted = None
        design = self.filter.state.shared.design
        self.history[step % len(self.history), TARGET] = design[step % len(design), at.TARGET] = y
        if self.ensemble:
            self._filter_density = self.ensemble.filter_density(self.filter.log_density, y)
            control = self.filter.control
            share, control["surge"] = self.ensemble.filter_standing()
            control["move_rate"] = settings.move_rate(self.options, control["n_free"], share)
        self.filter.learn(step)
        self._finish_row(step + 1)
