"""What a table's series have in common up to some time, and what that says of each one's future."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from river_tpmoe.ensemble import shape
from river_tpmoe.ensemble.backtest import LONGEST_LEAD, Tested, Way, choose_trials
from river_tpmoe.ensemble.blend import Borrowed
from river_tpmoe.ensemble.forecast import Forecast
from river_tpmoe.estimators.core import Answer
from river_tpmoe.experts.calendar.design import scattered
from river_tpmoe.experts.siblings import filter as kalman
from river_tpmoe.experts.siblings.indices import find_indices
from river_tpmoe.experts.siblings.scales import Column, Relative, choose_columns, regressors
from river_tpmoe.inputs.past import Trials
from river_tpmoe.inputs.series import Series
from river_tpmoe.runtime.arrays import Floats, Ints
from river_tpmoe.runtime.blas import one_thread

# The series that others borrow from: their number, and their latest rows.
_FEWEST_LENDERS, _MOST_LENDERS, _FEWEST_ROWS, _MOST_ROWS = 3, 128, 16, 4096
_LEADS = np.unique(np.rint(np.geomspace(1.0, LONGEST_LEAD, 20))).astype(np.int64)
#: With fewer rows, a series has no backtest of its own.
YOUNG = 12
_NAMES, _PRIOR = ["siblings", "running mean", "last value"], np.array([0.6, 0.3, 0.1])
_TESTS, _TRIALS_EACH, _LATEST = 192, 8, 8  # of lenders as if they were young; rows in their mean
# The siblings' prior share, once a series has had this many turns of their longest season.
_GROWN_SHARE, _GROWN_TURNS = 0.3, 1.5
_ORDINARY = 3.0  # deviations, beyond which an error counts for less


class Indices(NamedTuple):
    """K indices at T times, of which the first `n_known` are past, and the others forecast."""

    times: Floats
    values: Floats  # (T, K)
    n_known: int
    tested: Floats  # (the latest past times, _LEADS, K): the forecasts of each, or NaN
    period: float  # of the longest season, in rows

    def places(self, times: Floats) -> Ints:
        """-1 for a time that it lacks."""
        places = np.searchsorted(self.times, times).clip(max=len(self.times) - 1)
        return np.where(self.times[places] == times, places, -1)

    def seen_from(self, origins: Floats, times: Floats) -> Floats:
        """Their values at some times as forecast at others, or a little before: (times, K)."""
        places = self.places(times)
        leads = places - np.searchsorted(self.times, origins, "right") + 1
        knots, rows = np.searchsorted(_LEADS, leads), places - self.n_known + len(self.tested)
        found = np.where((places >= self.n_known)[:, None], self.values[places], np.nan)
        is_tested = (rows >= 0) & (places < self.n_known) & (knots < len(_LEADS)) & (places >= 0)
        found[is_tested] = self.tested[rows[is_tested], knots[is_tested]]
        return found


def _forecast_indices(
    past: Series, values: Floats, future: Series, fit: Callable[[Series, Series], Iterable[Answer]]
) -> Indices | None:
    later, tested, period = [], [], 1.0
    for own in values.T:
        found = [answer.found for answer in fit(past._replace(targets=own), future)]
        if not isinstance(first := found[0], Forecast) or first.blend is None:
            return None
        process = first.blend.process
        n, seasons = len(process.design.past.ticks), process.design.seasons
        start = choose_trials(n).origins[0]
        rows, origins = np.broadcast_arrays(
            *(np.arange(start, n)[:, None] - k for k in (0, _LEADS))
        )
        means = process.backtest(Trials(origins.clip(start).ravel(), rows.ravel())).means
        tested.append(
            np.where(origins < start, np.nan, process.warp.undo(means).reshape(rows.shape))
        )
        later.append([f.mean if isinstance(f, Forecast) else math.nan for f in found])
        period = max([period, *(s.period for s in seasons if s.prior == 1.0)])
    every = np.vstack([values, np.array(later).T])
    return Indices(np.append(past.times, future.times), every, past.size, np.dstack(tested), period)


class Member:
    """A series' first `n_past` rows, as far as they lie at the indices' times, and later ones."""

    def __init__(self, indices: Indices, columns: Sequence[Column], rows: Series, n_past: int):
        self._indices, self._times = indices, rows.times
        self._features, places = regressors(columns, rows, n_past), indices.places(rows.times)
        self._used = used = np.flatnonzero(
            ~np.isnan(indices.values[places[:n_past], 0]) & (places[:n_past] >= 0)
        )
        self.scale = Relative.of(rows.targets[:n_past])
        ordinary = _ORDINARY if self.scale.is_bent else math.inf  # a rare sale is no outlier
        x = np.hstack([indices.values[places[used]], self._features[used]])
        self.rows = kalman.Rows(
            self.scale.apply(rows.targets[used]), np.ascontiguousarray(x), ordinary
        )
        self.is_usable = 2 * len(used) > n_past and self.scale.size > 0.0

    def opinion(self, learnt: kalman.Filtered, origins: Floats, times: Floats) -> Floats:
        """The siblings' location for some of its times, from others. It is on `scale`."""
        places = np.searchsorted(self._times[self._used], origins, "right") - 1
        features = self._features[np.searchsorted(self._times, times, "right") - 1]
        found = learnt.forecast(
            places, np.hstack([self._indices.seen_from(origins, times), features])
        )
        return np.where(places >= 0, found, np.nan)

    def opinions(self, learnt: kalman.Filtered, times: Floats) -> Floats:
        """Those of `_NAMES` after its last past row: (times, 3)."""
        values, origin = self.rows.values, self._times[self._used[-1]]
        found = np.empty((len(times), len(_NAMES)))
        found[:] = math.nan, values[-_LATEST:].mean(), values[-1]
        own = self.opinion(learnt, np.full(len(times), origin), times)
        found[:, 0] = np.where(np.isnan(own), found[:, 1], own)
        return found


def _age(n_rows: int) -> int:
    """Series of about one age are tested together."""
    return n_rows if n_rows < 5 else round(2.0 ** (round(2.0 * math.log2(n_rows)) / 2.0))


class Siblings(NamedTuple):
    """It is small, so that it can go to a worker with each job."""

    indices: Indices
    columns: list[Column]
    prior: kalman.Prior
    noise: float  # the variance of the first index's error at the next row
    by_age: dict[int, Tested]  # the backtests of lenders as if they had had so few rows

    def _learnt(self, rows: Series, n_past: int) -> tuple[Member, kalman.Filtered] | None:
        member = Member(self.indices, self.columns, rows, n_past)
        return (member, kalman.learn(member.rows, self.prior)) if member.is_usable else None

    def _test(self, lenders: Sequence[Series], age: int) -> Tested | None:
        first = self.indices.times[self.indices.n_known - len(self.indices.tested)]
        errors, leads = [], []
        draws = scattered(_TESTS * _TRIALS_EACH).reshape(_TESTS, _TRIALS_EACH)
        for test, (own, draw) in enumerate(zip(itertools.cycle(lenders), draws)):
            start = max(int(np.searchsorted(own.times, first)) + 1, age)
            if (end := start + (own.size - start) * test // _TESTS) >= own.size:
                continue
            ahead = ((min(own.size - start, LONGEST_LEAD) + 1.0) ** draw).astype(np.int64)
            ahead = np.sort(ahead[end + ahead <= own.size])
            rows = own.take(np.append(np.arange(end - age, end), end - 1 + ahead))
            if len(ahead) and (found := self._learnt(rows, age)):
                member, learnt = found
                gaps = member.scale.apply(rows.targets[age:, None]) - member.opinions(
                    learnt, rows.times[age:]
                )
                errors.append(gaps / math.sqrt(learnt.noise + self.noise))
                leads.append(ahead.astype(float))
        if len(errors) < _TESTS // 4:
            return None
        every = np.concatenate(leads)
        return Tested(_PRIOR, np.vstack(errors), every, np.ones(len(every)), len(every), True)

    @np.errstate(all="ignore")
    def borrowed(self, past: Series, future: Series) -> Borrowed | None:
        """For a series that has a backtest of its own."""
        if not (found := self._learnt(past.then(future), past.size)):
            return None
        (member, learnt), share = found, _GROWN_SHARE
        if tested := self.by_age.get(_age(past.size)):
            youth = min(_GROWN_TURNS * self.indices.period / past.size, 1.0) ** 2
            share += youth * (float(tested.shares[:, 0].mean()) - share)
        return Borrowed(share, lambda *times: member.scale.undo(member.opinion(learnt, *times)))

    @np.errstate(all="ignore")
    def of_young(self, past: Series, future: Series) -> list[Forecast] | None:
        """The forecasts of a series that has none, with the shares and the spread of the tests."""
        tested = self.by_age.get(_age(past.size)) if past.size < YOUNG else None
        if not (tested and (found := self._learnt(past.then(future), past.size))):
            return None
        (member, learnt), times = found, self.indices.times
        ahead = 1.0 * np.searchsorted(times, future.times) - np.searchsorted(times, past.times[-1])
        means, (shares, factors) = member.opinions(learnt, future.times), tested.at(ahead)
        scales = math.sqrt(learnt.noise + self.noise) * factors
        back = Way(member.scale.undo, past.targets.max() if member.scale.is_bent else math.inf)
        quantiles, wanted = tested.predict(
            (means * shares).sum(axis=1), scales, ahead, back, _TESTS
        )
        tables = shape.components(quantiles, 0.0 if past.targets.min() >= 0.0 else -math.inf)
        shape.give_means(tables, wanted)
        said = zip(shares.tolist(), member.scale.undo(means).tolist(), strict=True)
        return [
            Forecast(
                float(t[0] @ t[1]),
                tuple(t),
                math.nan,
                lead,
                list(zip(_NAMES, *own, strict=True)),
                None,
            )
            for t, lead, own in zip(tables, ahead.tolist(), said, strict=True)
        ]


def _on_grid(lenders: Sequence[Series], columns: Sequence[Column]) -> tuple[Series, Floats]:
    """The times that several lenders have, and their values there less the features' effects."""
    times, first, counts = np.unique(
        np.concatenate([own.times for own in lenders]), True, False, True
    )
    kept = np.flatnonzero(counts >= _FEWEST_LENDERS)[-_MOST_ROWS:]
    grid = Series(times[kept], np.concatenate([own.offsets for own in lenders])[first[kept]])
    each = [
        np.column_stack(
            [Relative.of(own.targets).apply(own.targets), regressors(columns, own, own.size)]
        )
        for own in lenders
    ]
    products = np.sum([own.T @ own for own in (np.diff(rows, axis=0) for rows in each)], axis=0)
    effects = np.linalg.solve(products[1:, 1:] + np.eye(len(columns)), products[1:, 0])
    values = np.full((len(lenders), grid.size), np.nan)
    for row, own, table in zip(values, lenders, each, strict=True):
        has = np.isin(own.times, grid.times)
        row[np.searchsorted(grid.times, own.times[has])] = (table[:, 0] - table[:, 1:] @ effects)[
            has
        ]
    return grid, values


@np.errstate(all="ignore")
def find_siblings(
    table: Iterable[Series],
    future: Series,
    sizes: Collection[int],
    fit: Callable[[Series, Series], Iterable[Answer]],
) -> Siblings | None:
    """From the first series that can lend, for others of these `sizes`, at the times of `future`.

    `fit` forecasts one series. None means that the table has too little in common.
    """
    latest = (own.take(slice(-_MOST_ROWS, None)) for own in table)
    able = (own for own in latest if own.size >= _FEWEST_ROWS and np.ptp(own.targets))
    if len(lenders := list(itertools.islice(able, _MOST_LENDERS))) < _FEWEST_LENDERS:
        return None
    with one_thread():
        grid, values = _on_grid(lenders, columns := choose_columns(lenders))
        if (
            grid.size < _FEWEST_ROWS
            or not (later := future.take(future.times > grid.times[-1])).size
        ):
            return None
        if not (indices := _forecast_indices(grid, find_indices(values), later, fit)):
            return None
        members = [Member(indices, columns, own, own.size) for own in lenders]
        if len(usable := [m.rows for m in members if m.is_usable]) < _FEWEST_LENDERS:
            return None
        misses = indices.tested[:, 0, 0] - indices.values[: grid.size, 0][-len(indices.tested) :]
        found = Siblings(indices, columns, kalman.measure(usable), float(np.nanmean(misses**2)), {})
        limit = max(min(grid.size // 2, 4.0 * _GROWN_TURNS * indices.period), YOUNG)
        tests = {age: found._test(lenders, age) for age in {_age(n) for n in sizes if n < limit}}
    return found._replace(by_age={age: tested for age, tested in tests.items() if tested})
