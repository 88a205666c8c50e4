"""A whole model on rows of numbers: the history, its frame, the particle filter and the ensemble.

Any method may be interrupted anywhere. The filter's `step` says what has been learnt; everything
else is either written to a spare place, or worked out again by `settle` until it is complete.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence

import numpy as np

from river_tpmoe.memory.upkeep import is_due
from river_tpmoe.model import Floats, Ints
from river_tpmoe.model.hyper import TARGET, TICK, WEIGHT
from river_tpmoe.options import Options
from river_tpmoe.smc.filter import ParticleFilter
from river_tpmoe.smc.state import Sizes
from river_tpmoe.stream import combine, ensemble, levels, settings
from river_tpmoe.stream.clock import mend_stray_time
from river_tpmoe.stream.frame import (
    FEATURE_ROWS,
    LONGEST_LIFE,
    Frame,
    blank_frame,
    measure,
    new_columns,
)
from river_tpmoe.stream.rows import (
    CYCLES,
    FIRST_RAW,
    is_outgrown,
    relative_weight,
    write_query,
    write_rows,
)

#: How far back, in rows, seasons are looked for.
LOOKBACK = 2200
# A unit that falls this many times over was set by an early outlier.
_COLLAPSE = 30.0
# Room that grows on demand starts at these sizes.
_FIRST_SLOTS, _FIRST_POINTS, _FIRST_ROWS = 8, 64, 256
# An expert's points may lie among this many times as many rows, and this many rows at least.
_ROWS_PER_POINT, _FEWEST_ROWS = 4, 384
# A young stream is measured again each time it has grown by an eighth.
_GROWTH_PART = 8
_START_EVERY = 4  # rows between two looks at whether the long memory can start
_LEAST_DOF = 0.2  # of a new expert whose prior allows less; its interval is then still finite
_NO_KEYS = np.zeros(0)


def latest_rows(step: int, n: int, size: int) -> Ints:
    """Where up to `n` of the steps before `step` lie in a ring of `size` rows, oldest first."""
    return np.arange(max(step - n, 0), step) % size


def first_sizes(options: Options) -> Sizes:
    """The room that a model starts with. With bounded options it never needs more."""
    slots = options.max_experts or _FIRST_SLOTS
    if options.gate == "sticky":
        slots = min(slots, 2)
    points = options.window or _FIRST_POINTS
    rows = max(_ROWS_PER_POINT * points, _FEWEST_ROWS) + 2 * LONGEST_LIFE
    return Sizes(
        particles=options.n_particles,
        slots=slots,
        blocks=options.n_particles * (min(slots, 3) + 1),
        features=0,
        gate_features=0,
        rows=_FIRST_ROWS if options.keeps_every_point else rows,
        points=points,
    )


def _nbytes(arrays: object) -> int:
    return sum(map(_nbytes, arrays)) if isinstance(arrays, tuple) else getattr(arrays, "nbytes", 0)


class Learner:
    """Predicts and learns rows of floats, where NaN is a missing value and a level is its key."""

    def __init__(self, options: Options, seed: int, sizes: Sizes) -> None:
        self.options = options
        self.seed = seed
        self.filter = ParticleFilter.allocate(sizes, options.n_jobs)
        self.history = np.full((self._history_rows(sizes), FIRST_RAW + sizes.features), np.nan)
        self.frame = blank_frame(options)._replace(columns=new_columns(options, sizes.features))
        self.categories: tuple[int, ...] = ()  # which features they are
        self.levels: levels.Levels | None = None
        self.ensemble: ensemble.Ensemble | None = None
        self._work = np.zeros(max(CYCLES))
        self._settled = -1  # the step that `settle` last completed
        self._predicted: tuple[int, list[float]] | None = None  # the row that the filter last saw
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
        private = (self.history, scratch.window.points, scratch.trial.factor, scratch.gate)
        return self.filter.workspace.nbytes + _nbytes((private, self.levels, self.ensemble))

    def _history_rows(self, sizes: Sizes) -> int:
        return sizes.rows + (0 if self.options.keeps_every_point else self.lookback)

    def recent(self, n: int) -> Floats:
        """Up to `n` of the latest rows of the history, oldest first."""
        return self.history[latest_rows(self.step, n, len(self.history))]

    def start(self, step: int) -> None:
        """Work out everything that is derived, for a new, restored or enlarged filter."""
        settings.write_options(self.options, self.seed, self.filter.state.shared)
        settings.write_frame(self.options, self.frame, self.filter.state.shared)
        self.filter.commit(step)
        self._apply(self.frame)

    def _apply(self, frame: Frame) -> None:
        self._predicted = None
        write_rows(self.history, *frame, self.filter.state.shared.design, self.step, self._work)
        self.filter.rebuild()

    def grown(self, sizes: Sizes, categories: Sequence[int]) -> Learner:
        """A copy with more room, or more features."""
        other = copy.copy(self)
        other.filter = self.filter.grown(sizes)
        other.history = np.full((self._history_rows(sizes), FIRST_RAW + sizes.features), np.nan)
        other.history[: len(self.history), : self.history.shape[1]] = self.history
        added = new_columns(self.options, sizes.features - len(self.frame.columns))
        other.frame = self.frame._replace(columns=np.concatenate([self.frame.columns, added]))
        if categories:
            other.categories = tuple(categories)
            other.levels = levels.new_levels(categories, self.step, self.levels)
        if self.ensemble:
            roles = ensemble.column_roles(sizes.features, categories)
            other.ensemble = self.ensemble.widened(roles)
        other.start(self.step)
        return other

    def with_room(self, n_features: int, categories: Sequence[int]) -> Learner:
        """This learner if the next row fits in its arrays, else a copy that it fits in."""
        options, sizes, control = self.options, self.filter.sizes, self.filter.control
        wanted = sizes
        if n_features != sizes.features:
            gated = n_features if options.gate == "crp" else 0
            wanted = wanted._replace(features=n_features, gate_features=gated)
        if control["n_live"] + sizes.particles > sizes.blocks:
            wanted = wanted._replace(blocks=sizes.blocks * 3 // 2 + sizes.particles)
        if options.keeps_every_expert and control["most_experts"] == sizes.slots:
            wanted = wanted._replace(slots=2 * sizes.slots)
        if options.window is None and control["largest_expert"] == sizes.points:
            wanted = wanted._replace(points=sizes.points * 3 // 2)
        if options.keeps_every_point and control["step"] + 2 >= sizes.rows:
            wanted = wanted._replace(rows=2 * sizes.rows)
        return self if wanted is sizes else self.grown(wanted, categories)

    def _is_stale(self, step: int) -> bool:
        """Whether the stream is due to be measured. A young one is measured more often."""
        options, measures = self.options, self.frame.measures[0]
        age = step - int(measures["step"])
        if not (options.standardize or options.uses_time):
            return age >= LONGEST_LIFE and not options.keeps_every_point
        if age >= min(max(step // _GROWTH_PART, 1), LONGEST_LIFE):
            return True
        return age > 0 and is_outgrown(self.history, *self.frame, step, options.standardize)

    def _measure(self, step: int) -> None:
        options, before = self.options, self.frame.measures[0]
        mend_stray_time(self.history, before, step)
        age = step if options.keeps_every_point else self.filter.sizes.rows - LONGEST_LIFE - 2
        frame = measure(
            options,
            self.recent(max(self.lookback, FEATURE_ROWS)),
            step,
            self.frame,
            self.categories,
        )
        frame.measures["first"] = max(step - age, 0)
        frame.measures["lookback"] = self.lookback
        unit = float(frame.measures["unit"][0])
        misled = options.local_mean and before["unit"] > _COLLAPSE * unit
        settings.write_frame(options, frame, self.filter.state.shared)
        self.filter.expire(age, _COLLAPSE * unit if misled else math.inf)
        self._apply(frame)
        if misled and self.levels and step <= LONGEST_LIFE:  # their means hold that outlier
            self.levels = levels.new_levels(self.categories, step)
        self.frame = frame

    @property
    def _deviation(self) -> float:
        """The target's typical distance from its centre; infinite until it has varied."""
        measures = self.frame.measures[0]
        return float(measures["spread"] * measures["unit"]) or math.inf

    def _finish_row(self, step: int) -> None:
        """Show the row that the filter has just learnt to what has not learnt it yet."""
        _, target, weight = self.history[(step - 1) % len(self.history), :FIRST_RAW].tolist()
        if self.ensemble and self.ensemble.step < step:
            change = self.frame.measures[0]["unit"] if self.options.standardize else 0.0
            combine.learn(*self.ensemble, target, change, self._filter_density)
        if self.levels and self.levels.total[0]["step"] < step:
            weight = relative_weight(weight, float(self.frame.measures[0]["weight"]))
            levels.learn(self.levels, target, weight, self._deviation)

    def _keep_memory(self, step: int) -> None:
        """Start the long memory from the history, or measure it again, if that is due."""
        options, current = self.options, self.ensemble
        if current is None and options.memory and step and step % _START_EVERY == 0:
            past = self.recent(FEATURE_ROWS)
            ordinary = float(self.frame.measures[0]["weight"])
            past[:, WEIGHT] = [relative_weight(w, ordinary) for w in past[:, WEIGHT].tolist()]
            roles = ensemble.column_roles(self.filter.sizes.features, self.categories)
            current = ensemble.start(past, step, roles)
        if current and is_due(current.memory.stored):
            self.ensemble = current.measured(options.memory, self.frame.measures[0]["clock"])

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

    def _project(self, step: int, x: list[float], ahead: float, weight: float | None) -> None:
        """Predict a row: one to learn with `weight`, or else an ordinary one."""
        self._predicted = None
        history, control = self.history, self.filter.control
        row, design = history[step % len(history)], self.filter.state.shared.design
        ordinary = self.frame.measures[0]["weight"]
        row[WEIGHT], row[FIRST_RAW:] = weight or ordinary, x
        keys = _NO_KEYS
        if self.levels:
            keys = self.levels.keys
            levels.encode(self.levels, row[FIRST_RAW:], self._deviation)
        learning = weight is not None
        lead = write_query(history, *self.frame, design, step, ahead, learning, self._work)
        relative = design[step % len(design), WEIGHT]
        control["lead"] = lead
        control["level"] = history[(step - 1) % len(history), TARGET] if step else 0.0
        self._mean = self.filter.predict()
        if self.ensemble:
            memory, combination = self.ensemble
            known = row[FIRST_RAW:], keys, row[TICK], relative, lead
            of_filter = self._mean, self.filter.control["scale"]
            self._mean = combine.predict(memory, combination, *known, *of_filter)
        if lead >= 1.0 and ahead == 1.0 and row[WEIGHT] == ordinary:
            self._predicted = (step, x)

    def predict(self, x: list[float], ahead: float = 1.0) -> float:
        """The predictive mean, `ahead` ticks on unless `x` tells the time."""
        step = self.settle()
        if ahead != 1.0 or self._predicted != (step, x):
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
        if self._predicted != (step, x) or weight != self.frame.measures[0]["weight"]:
            self._project(step, x, 1.0, weight)
        self._predicted = None
        design = self.filter.state.shared.design
        self.history[step % len(self.history), TARGET] = design[step % len(design), TARGET] = y
        if self.ensemble:
            shift, spread = self.ensemble.filter_move()
            self._filter_density = self.filter.log_density(y - shift, spread)
            control = self.filter.control
            share, control["surge"] = self.ensemble.filter_standing()
            control["move_rate"] = settings.move_rate(self.options, control["n_free"], share)
        self.filter.learn(step)
        self._finish_row(step + 1)
