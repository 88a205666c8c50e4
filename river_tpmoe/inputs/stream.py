"""The inputs as one object, which every expert reads."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from river_tpmoe.inputs import categories, lags, step, table, units
from river_tpmoe.inputs import history as at
from river_tpmoe.inputs.categories import Levels, new_levels
from river_tpmoe.inputs.keys import as_known, old_keys
from river_tpmoe.inputs.query import AS_OF, FACTS, Outcome, Query
from river_tpmoe.inputs.smoothers import bank as smoothers
from river_tpmoe.inputs.smoothers import fitting
from river_tpmoe.inputs.smoothers.state import Bank, allocate
from river_tpmoe.inputs.state import Data
from river_tpmoe.inputs.timeline import Timeline
from river_tpmoe.options import LONGEST_INTERVAL, Options
from river_tpmoe.runtime.arrays import Floats, Ints, Records
from river_tpmoe.time.timing import Kinds, cycles_of, new_timing, split

_GROWTH_PART = 8  # a young stream is measured again each time it has grown by an eighth
# One series with at most one feature has less to find. It may grow by a third, or double at first.
_PLAIN_GROWTH_PART, _PLAIN_INTERVAL = 3, 4
_TURNOVER_PART = 4  # a small memory is measured each time a quarter of it is new
_SHORTEST_INTERVAL = 8  # rows between measurements that a new column forces
_LATENESS_ROWS, _USUAL_LEADS = 256, 0.9  # the latest; the share of their leads that are usual
_FEWEST_ROWS = 12  # for a stream of one series to be mature
# The smoothers' room for series that come before the next measurement: these, and a quarter more.
_SPARE_SERIES, _SPARE_PART = 4, 4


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


def _lateness(rows: Floats) -> tuple[int, float]:
    """The usual delay of some rows' targets, and the lead that few of their predictions passed."""
    if not rows[:, at.DELAY].any():
        return 0, 0.0
    delays, leads = np.sort(np.abs(rows[:, [at.DELAY, at.LEAD]].T))
    return int(delays[len(rows) // 2]), leads[int(_USUAL_LEADS * (len(rows) - 1))]


def _padded(rows: Floats, size: int) -> Floats:
    """A copy of `rows`, with NaN in the further places."""
    history = np.empty((size, rows.shape[1]))
    history[: len(rows)], history[len(rows) :] = rows, np.nan
    return history


class Inputs:
    """The history in the units of one measurement. It makes the queries.

    `data` has the arrays. `timing` and `units` are its single records of those names.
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
        bank: Bank | None = None,
    ) -> None:
        """`summaries` must be given if, and only if, the lags of `rows` have been derived."""
        self.options, self.kinds, self.measured = options, kinds, measured
        self.timing, self.units = measured.timing[0], measured.units[0]
        self._first_unmeasured = held = len(rows) - (step - measured.step)
        spare, weight = spare_rows(options, measured), self.units["weight"]
        self._due = measured.step + spare
        delay, lead = _lateness(rows[:held][-_LATENESS_ROWS:])
        status = np.array(
            [(step, len(rows), at.first_consecutive(rows), measured.step, delay, 0)], at.STATUS
        )
        history = _padded(rows, held + spare)
        if summaries is None:
            summaries = lags.derive(history[: len(rows)], measured.timing, weight)
        #: How many of its series' rows a row is usually asked for ahead of the latest target.
        self.usual_ahead = float(1 + delay // max(int(np.count_nonzero(summaries["count"])) - 1, 1))
        lead = lead if self.timing["clock"] >= 0 else self.usual_ahead
        status["lead"] = max(lead, self.timing["usual_lead"])
        places: Ints = np.concatenate(
            [
                at.remembered(rows[:held], int(measured.table.status["fitted"][0])),
                np.arange(held, len(rows)),
            ]
        )
        unused = -1 if self.timing["is_feature"] else int(self.timing["clock"])
        self.data = Data(
            status,
            measured.units,
            measured.timing,
            measured.columns,
            history,
            summaries,
            categories.arranged(levels.fit, levels.categories, levels.each, spare),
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
        self._status = status[0]
        self.timeline = Timeline(history[status["consecutive"][0] : held], self.timing, kinds)
        #: Whether the measured rows were enough to fit anything but the particle filter to.
        self.is_mature = bool(
            self.units["unit"] and (measured.step >= _FEWEST_ROWS or self.has_series)
        )
        self._now = np.array(
            [(math.inf, self.is_mature, 0.0, 0.0)], AS_OF
        )  # for `describe` to fill
        if bank is not None:
            self.bank = bank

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

    @functools.cached_property
    def has_series(self) -> bool:
        """Whether the stream holds several series."""
        return bool(self.timing["series"][0] >= 0)

    @functools.cached_property
    def bank(self) -> Bank:
        """The smoothers: fitted to the rows before the measurement, and shown the rest."""
        cycles, clocked = cycles_of(self.timing), bool(self.timing["clock"] >= 0)
        if not (self.options.memory and self.is_mature):
            return self.no_bank()
        rows, held = self.rows, self._first_unmeasured
        first = max(held - self.options.season_rows, self._status["consecutive"])
        before, since = (
            at.as_series(part, self.units["weight"])
            for part in (at.as_asked(rows[first:held]), rows[held:])
        )
        series = split(before, clocked)
        spare = _SPARE_SERIES + len(series) // _SPARE_PART if self.has_series else 1
        bank = fitting.fit(series, cycles, clocked, float(self.units["unit"]) or 1.0, spare)
        smoothers.learn(bank, since, rows[held:, at.DELAY].copy())
        return bank

    @functools.cached_property
    def _old_keys(self) -> Floats:
        keys = self.rows[:, at.FIRST_FEATURE + self.n_features :].ravel()
        return old_keys(np.concatenate([keys, *(own["key"] for own in self.data.levels.each[:-1])]))

    def as_known(self, x: list[float]) -> list[float]:
        """The row, in which a level that an older format stored has the key that it had there."""
        for d in self.kinds.categories if len(self._old_keys) else ():
            x[d] = x[d] if math.isnan(x[d]) else float(as_known(np.array(x[d]), self._old_keys))
        return x

    def no_bank(self) -> Bank:
        """Smoothers that have no opinion."""
        return allocate(cycles_of(self.timing), 1)

    def lowest(self, key: float) -> float:
        """The least forecast of a series: 0, unless it has been negative or has no history."""
        targets = self.rows[:, at.TARGET]
        own = targets[self.rows[:, at.SERIES] == key] if self.has_series else targets
        own = own if len(own) else targets
        return 0.0 if self.options.memory and len(own) and own.min() >= 0.0 else -math.inf

    def ask(
        self,
        x: list[float],
        ahead: float = 1.0,
        weight: float | None = None,
        as_of: Records | None = None,
    ) -> Query:
        """The query of a row, in which a level is its key and a missing value is NaN.

        If it does not tell the time, it lies `ahead` rows on. Its weight is by default ordinary.
        `as_of` is that of an earlier query of the row, whose lags it then has.
        """
        data = self.data
        query = Query(
            np.empty(1, FACTS),
            self._now.copy() if as_of is None else as_of,
            row := np.empty(data.rows.shape[1]),
            np.empty((3, len(data.table.inputs))),
            np.empty(len(self.kinds.categories) + 1, np.int64),
        )
        row[at.FIRST_FEATURE : at.FIRST_FEATURE + len(x)] = x
        when = self.timeline.stamp(data.rows, int(self._status["size"]), x, ahead)
        step.describe(data, self.bank, query, *when, float(weight or self.units["weight"]), ahead)
        for array in query:
            array.setflags(write=False)
        return query

    def learn(self, query: Query, outcome: Outcome) -> None:
        """Add a row to the history, unless that has been done."""
        step.learn(self.data, self.bank, query, outcome)

    def is_due(self) -> bool:
        """Whether the stream must be measured again before the next row."""
        options, now = self.options, self.step
        if now >= self._due:
            return True
        age = now - self.measured.step
        if options.memory and age >= _SHORTEST_INTERVAL and self.data.table.status[0]["outgrown"]:
            return True
        return age > 0 and step.is_outgrown(self.data, options.standardize)
