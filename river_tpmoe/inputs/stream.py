"""The inputs as one object, which every expert reads."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from river_tpmoe.inputs import history as at
from river_tpmoe.inputs import lags, step, table, units
from river_tpmoe.inputs.categories import Levels, new_levels
from river_tpmoe.inputs.state import QUERY, Data
from river_tpmoe.inputs.timeline import Timeline
from river_tpmoe.options import LONGEST_INTERVAL, Options
from river_tpmoe.runtime.arrays import Floats, Ints, Records
from river_tpmoe.time.timing import Kinds, Rows, new_timing, split

_GROWTH_PART = 8  # a young stream is measured again each time it has grown by an eighth
# One series with at most one feature has less to find. It may grow by a third, or double at first.
_PLAIN_GROWTH_PART, _PLAIN_INTERVAL = 3, 4
_TURNOVER_PART = 4  # a small memory is measured each time a quarter of it is new
_SHORTEST_INTERVAL = 8  # rows between measurements that a new column forces


class Measured(NamedTuple):
    """What a measurement finds. All else that `Inputs` holds is derived from this and the rows."""

    step: int  # at which it was made
    units: Records
    timing: Records
    columns: Records
    table: table.Measures


def interval(options: Options) -> int:
    """The most rows between two measurements."""
    if not options.memory:
        return LONGEST_INTERVAL
    return min(max(options.memory // _TURNOVER_PART, 1), LONGEST_INTERVAL)


def spare_rows(options: Options, measured: Measured) -> int:
    """How many rows may come before the next measurement."""
    if not (options.standardize or options.uses_time):
        return max(measured.step * options.keeps_every_point, LONGEST_INTERVAL)
    age = measured.step - int(measured.timing["new_zone"][0])
    is_plain = len(measured.columns) <= 1 and measured.timing["series"][0, 0] < 0
    young = (
        max(age // _PLAIN_GROWTH_PART, min(age, _PLAIN_INTERVAL))
        if is_plain
        else age // _GROWTH_PART
    )
    free = options.memory - int(measured.table.status["fitted"][0]) if options.memory else young
    return max(min(young, free, interval(options)), 1)


def _padded(rows: Floats, size: int) -> Floats:
    """A copy of `rows`, with NaN in the further places."""
    history = np.empty((size, rows.shape[1]))
    history[: len(rows)], history[len(rows) :] = rows, np.nan
    return history


class Inputs:
    """The history, and the row in hand, in the units of one measurement.

    `data` has the arrays. `timing`, `units` and `query` are its single records of those names.
    """

    #: If finite, this measurement has shown that a larger change of the target was an outlier.
    outlier_size = math.inf

    def __init__(
        self,
        options: Options,
        kinds: Kinds,
        rows: Floats,
        step: int,
        levels: Levels,
        measured: Measured,
        summaries: Records | None = None,
    ) -> None:
        """`summaries` must be given if, and only if, the lags of `rows` have been derived."""
        self.options, self.kinds, self.measured = options, kinds, measured
        self.timing, self.units = measured.timing[0], measured.units[0]
        self._first_unmeasured = held = len(rows) - (step - measured.step)
        spare, weight = spare_rows(options, measured), self.units["weight"]
        self._due = measured.step + spare
        status = np.array([(step, len(rows), at.first_consecutive(rows), measured.step)], at.STATUS)
        history = _padded(rows, held + spare + 1)
        if summaries is None:
            summaries = lags.derive(history[: len(rows)], measured.timing, weight)
        places: Ints = np.concatenate(
            [
                at.remembered(rows[:held], int(measured.table.status["fitted"][0])),
                np.arange(held, len(rows)),
            ]
        )
        unused = -1 if self.timing["is_feature"] else int(self.timing["clock"])
        self.data = Data(
            status,
            np.zeros(1, QUERY),
            measured.units,
            measured.timing,
            measured.columns,
            history,
            summaries,
            levels,
            table.build(
                measured.table,
                history,
                places,
                len(history) - len(rows),
                kinds.categories,
                unused,
                weight,
            ),
        )
        self.query, self._status = self.data.query[0], status[0]
        self.timeline = Timeline(history[status["consecutive"][0] : held], self.timing, kinds)

    @classmethod
    def empty(cls, options: Options) -> Inputs:
        """Those of a stream with no rows and no features."""
        rows = np.zeros((0, at.FIRST_FEATURE))
        measured = Measured(
            0,
            units.new_units(options.standardize),
            new_timing(),
            units.new_columns(options.standardize, 0),
            table.measure(rows, 0, (), False),
        )
        return cls(options, Kinds(), rows, 0, new_levels(()), measured)

    @property
    def step(self) -> int:
        """The number of rows learnt."""
        return int(self._status["step"])

    @property
    def n_features(self) -> int:
        """The number of features."""
        return len(self.data.columns)

    @property
    def rows(self) -> Floats:
        """The history, with the columns that `history` names."""
        return self.data.rows[: self._status["size"]]

    @property
    def row(self) -> Floats:
        """The row in hand. While experts learn, it has its target and its outlier weight."""
        return self.data.rows[self._status["size"]]

    @property
    def has_series(self) -> bool:
        """Whether the stream holds several series."""
        return bool(self.timing["series"][0] >= 0)

    def series(self) -> tuple[list[Rows], Rows]:
        """The latest rows of the measurement by series, and the rows that have come since."""
        rows, held = self.rows, self._first_unmeasured
        first = max(held - self.options.season_rows, self._status["consecutive"])
        before, since = (
            at.as_series(part, self.units["weight"]) for part in (rows[first:held], rows[held:])
        )
        return split(before, self.timing["clock"] >= 0), since

    def place(self, x: list[float], ahead: float, weight: float) -> None:
        """Make `x` the row in hand. A level is its key, and a missing value is NaN."""
        rows, size = self.data.rows, int(self._status["size"])
        rows[size, at.WEIGHT], rows[size, at.FIRST_FEATURE : at.FIRST_FEATURE + len(x)] = weight, x
        self.timeline.stamp(rows, size, x, ahead)
        step.describe(self.data, ahead)

    def learn(self) -> None:
        """Add the row in hand, which has its target, to the history."""
        step.learn(self.data)

    def is_due(self) -> bool:
        """Whether the stream must be measured again before the next row."""
        options, now = self.options, self.step
        if now >= self._due:
            return True
        age = now - self.measured.step
        if options.memory and age >= _SHORTEST_INTERVAL and self.data.table.status[0]["outgrown"]:
            return True
        return age > 0 and step.is_outgrown(self.data, options.standardize)
