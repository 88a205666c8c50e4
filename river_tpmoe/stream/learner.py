"""A whole model on rows of numbers: the history, its frame and the particle filter.

Any method may be interrupted anywhere. The filter's `step` says what has been learnt; everything
else is either written to a spare place, or worked out again by `settle` until it is complete.
"""

from __future__ import annotations

import copy
import math

import numpy as np

from river_tpmoe.model import Floats, Ints
from river_tpmoe.model.hyper import TARGET
from river_tpmoe.options import Options
from river_tpmoe.smc.filter import ParticleFilter
from river_tpmoe.smc.state import Sizes
from river_tpmoe.stream import settings
from river_tpmoe.stream.clock import mend_stray_time
from river_tpmoe.stream.frame import (
    FEATURE_ROWS,
    LONGEST_LIFE,
    Frame,
    blank_frame,
    measure,
    new_columns,
)
from river_tpmoe.stream.rows import CYCLES, FIRST_RAW, is_outgrown, write_query, write_rows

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


class Learner:
    """Predicts and learns rows of floats, where NaN is a missing value."""

    def __init__(self, options: Options, seed: int, sizes: Sizes) -> None:
        self.options = options
        self.seed = seed
        self.filter = ParticleFilter.allocate(sizes, options.n_jobs)
        self.history = np.full((self._history_rows(sizes), FIRST_RAW + sizes.features), np.nan)
        self.frame = blank_frame(options)._replace(columns=new_columns(options, sizes.features))
        self._work = np.zeros(max(CYCLES))
        self._settled = -1  # the step that `settle` last completed
        self._predicted: tuple[int, list[float]] | None = None  # the row that the filter last saw
        self._mean = 0.0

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
        return self.filter.workspace.nbytes + sum(array.nbytes for array in private)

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

    def grown(self, sizes: Sizes) -> Learner:
        """A copy with more room, or more features."""
        other = copy.copy(self)
        other.filter = self.filter.grown(sizes)
        other.history = np.full((self._history_rows(sizes), FIRST_RAW + sizes.features), np.nan)
        other.history[: len(self.history), : self.history.shape[1]] = self.history
        added = new_columns(self.options, sizes.features - len(self.frame.columns))
        other.frame = self.frame._replace(columns=np.concatenate([self.frame.columns, added]))
        other.start(self.step)
        return other

    def with_room(self, n_features: int) -> Learner:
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
        return self if wanted is sizes else self.grown(wanted)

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
        frame = measure(options, self.recent(max(self.lookback, FEATURE_ROWS)), step, self.frame)
        frame.measures["first"] = max(step - age, 0)
        frame.measures["lookback"] = self.lookback
        unit = float(frame.measures["unit"][0])
        misled = options.local_mean and before["unit"] > _COLLAPSE * unit
        settings.write_frame(options, frame, self.filter.state.shared)
        self.filter.expire(age, _COLLAPSE * unit if misled else math.inf)
        self._apply(frame)
        self.frame = frame

    def settle(self) -> int:
        """Measure the stream again if that is due, and return the step."""
        step = self.step
        if step != self._settled:
            if self._is_stale(step):
                self._measure(step)
            self._settled = step
        return step

    def _project(self, step: int, x: list[float], ahead: float, learning: bool) -> None:
        self._predicted = None
        history, control = self.history, self.filter.control
        history[step % len(history), FIRST_RAW:] = x
        design = self.filter.state.shared.design
        lead = write_query(history, *self.frame, design, step, ahead, learning, self._work)
        control["lead"] = lead
        control["level"] = history[(step - 1) % len(history), TARGET] if step else 0.0
        self._mean = self.filter.predict()
        if lead >= 1.0 and ahead == 1.0:
            self._predicted = (step, x)

    def predict(self, x: list[float], ahead: float = 1.0) -> float:
        """The predictive mean, `ahead` ticks on unless `x` tells the time."""
        step = self.settle()
        if ahead != 1.0 or self._predicted != (step, x):
            self._project(step, x, ahead, learning=False)
        return self._mean

    def mixture(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The weights, locations, scales and degrees of freedom behind the last `predict`."""
        parts = self.filter.components()
        scales = np.sqrt(parts["variance"]) * self.filter.control["spec"]["unit"]
        return parts["weight"], parts["loc"], scales, parts["dof"]

    def learn(self, x: list[float], y: float) -> None:
        """Learn a row, reusing the work of a `predict` for the same `x`."""
        step = self.settle()
        if self._predicted != (step, x):
            self._project(step, x, 1.0, learning=True)
        self._predicted = None
        design = self.filter.state.shared.design
        self.history[step % len(self.history), TARGET] = design[step % len(design), TARGET] = y
        self.filter.learn(step)
