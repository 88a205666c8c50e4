"""`KeyedForecaster`."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from river import base

from river_tpmoe.checkpoint.persistent import Persistent
from river_tpmoe.checkpoint.snapshot import Snapshot
from river_tpmoe.estimators.forecaster import TPMoEForecaster, check_horizon
from river_tpmoe.estimators.regressor import TPMoERegressor, core_of, restore_regressor
from river_tpmoe.estimators.wrapper import placing_options
from river_tpmoe.inputs.series import Series
from river_tpmoe.panel.forecasts import Forecasts
from river_tpmoe.panel.frames import notices
from river_tpmoe.panel.frames.learnt import Learnt
from river_tpmoe.panel.frames.one_series import OneSeries
from river_tpmoe.panel.frames.reading import Frame, sorted_keys
from river_tpmoe.panel.frames.settings import (
    OPTIONS,
    Settings,
    as_names,
    check_count,
    forecast_predictor,
)
from river_tpmoe.panel.frames.writing import make_frame
from river_tpmoe.panel.missing import Missing, Undecided
from river_tpmoe.panel.names import key_name, key_names
from river_tpmoe.panel.plans import Plan, places_in
from river_tpmoe.panel.summary import BacktestScores
from river_tpmoe.panel.table import Key
from river_tpmoe.runtime.parallel.locks import ModelLock
from river_tpmoe.runtime.progress import progress_bar

_log = logging.getLogger("river_tpmoe")


class KeyedForecaster(Persistent, base.Estimator):
    """Forecasts each series of a pandas, Polars or Arrow data frame with a model of its own.

    The frame has a row for each series and time, in any order. All columns but `by`, `time` and
    `target` are features. A later frame inserts or replaces rows by series and time. Each forecast
    is fitted to the rows as they then stand, and borrows what the other series show of seasons and
    features. Whole series are shared among processes.

    Parameters
    ----------
    by
        The column that names the series, a list of columns, or None for one series.
    time
        The column of dates or numbers that says when each row happened.
    target
        The column to forecast.
    regressor
        Each series gets an untrained clone of it. The default is `TPMoERegressor(seed=seed)`.
    holidays
        A country, such as "US" or "DE-BY". The public holidays of each row's day, week or month
        become features of past and future rows. It needs the `holidays` package.
    n_jobs
        The number of processes. `None` uses up to four when the work is long enough, and -1 uses
        every core. It has no effect on results, and can be changed later.
    seed
        Seeds the default regressor.
    missing
        What a time without a row stands for: 0, as in a list of sales, or None for unknown. With
        "auto" the table decides, and a forecast raises where it cannot. It can be changed later.

    Examples
    --------
    >>> import pandas as pd
    >>> from river_tpmoe import KeyedForecaster

    >>> days = pd.date_range("2024-01-01", periods=56)
    >>> sales = 20 + 10 * (days.day_of_week > 4)
    >>> north = pd.DataFrame({"unique_id": "north", "ds": days, "y": sales})
    >>> south = north.assign(unique_id="south", y=5 * north["y"])

    >>> shops = KeyedForecaster(seed=1)
    >>> shops.learn_many(pd.concat([north, south]))
    >>> shops.forecast(2)[["unique_id", "ds", "median"]].round({"median": -1})
      unique_id         ds  median
    0     north 2024-02-26    20.0
    1     north 2024-02-27    20.0
    2     south 2024-02-26   100.0
    3     south 2024-02-27   100.0

    """

    holidays: str | None
    n_jobs: int | None
    missing: Missing

    @placing_options
    def __init__(
        self,
        by: Hashable | Sequence[Hashable] | None = "unique_id",
        time: Hashable = "ds",
        target: Hashable = "y",
        regressor: TPMoERegressor | None = None,
        holidays: str | None = None,
        n_jobs: int | None = None,
        seed: int | None = None,
        missing: Missing = "auto",
    ) -> None:
        given = locals()
        options = {name: given[name] for name in OPTIONS}
        self._settings = Settings.of(**options)
        self._learnt = Learnt()
        self._own_lock = ModelLock(delays_forks=False)
        vars(self).update(options)

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in OPTIONS:
            super().__setattr__(name, value)
            return
        with self._lock:
            settings = Settings.of(**{n: getattr(self, n) for n in OPTIONS} | {name: value})
            if name not in self._mutable_attributes and len(self) and value != getattr(self, name):
                raise ValueError(
                    f"{name} cannot be changed on a KeyedForecaster that has learnt: "
                    f"clone({{{name!r}: ...}}) gives an untrained one that has it"
                )
            vars(self).update({name: value}, _settings=settings)

    @property
    def _lock(self) -> ModelLock:
        return self._own_lock

    @property
    def _mutable_attributes(self) -> set[str]:
        return {"n_jobs", "missing"}

    def clone(
        self, new_params: dict[str, Any] | None = None, include_attributes: bool = False
    ) -> KeyedForecaster:
        """Return one with the same options but for `new_params`, as River's `clone` does.

        With `include_attributes` it keeps what is learnt, and so refuses what assignment would.
        """
        options = {name: getattr(self, name) for name in OPTIONS}
        if not (include_attributes and len(self)):
            return type(self)(**options | (new_params or {}))
        clone = type(self)(**options)
        clone._learnt = self._learnt
        for name, value in (new_params or {}).items():
            setattr(clone, name, value)
        return clone

    def _forecasts(self, learnt: Learnt, levels: Iterable[float]) -> Forecasts:
        assert learnt.schema is not None
        try:
            grid, verdict = learnt.panel.judged(self.missing, learnt.schema.time.is_dated)
        except Undecided as error:
            advice = "Pass missing=0 if they are, or missing=None if they are unknown"
            raise ValueError(f"{error}. {advice}") from None
        if verdict.text:
            _log.info("%s.", verdict.text)
        if verdict.is_material:
            _warn([f"{verdict.text}. Pass missing=0 or missing=None to choose yourself"], 4)
        return Forecasts.of(
            self._settings.blank,
            learnt.schema.time.axis(self._settings.roles.time),
            grid,
            verdict,
            self.holidays,
            forecast_predictor(levels),
        )

    def _read(self, frame: Any, learnt: Learnt) -> tuple[Frame, Learnt]:
        roles = self._settings.roles
        rows = Frame(frame, "frame", roles, learnt.schema, learnt.integer_times)
        if self.holidays and rows.n_rows and not rows.schema.time.is_dated:
            raise ValueError(f"holidays need dates, but {roles.time!r} holds numbers")
        _warn(notices.of_frame(rows, learnt.panel), 4)
        keys = [*rows.places, *(key for key in rows.blanks if key not in rows.places)]
        return rows, learnt.updated(rows.schema, ((key, rows.series(key)) for key in keys))

    def learn_many(self, frame: Any) -> None:
        """Take in a frame's rows. Call it again whenever rows come or are corrected.

        A row replaces any that its series has at the same time, so frames may overlap and come in
        any order. One with an empty target replaces nothing. After a bad value, which raises, or
        after Ctrl-C, nothing has changed.
        """
        with self._lock:
            rows, learnt = self._read(frame, self._learnt)
            self._learnt = learnt if rows.n_rows else self._learnt

    def forecast(
        self,
        horizon: int,
        future: Any = None,
        levels: Iterable[float] = (0.8, 0.95),
        *,
        cumulative: bool = False,
        sum_by: Hashable | Sequence[Hashable] | None = None,
    ) -> Any:
        """Forecast each series for `horizon` steps after its latest time.

        Parameters
        ----------
        horizon
            The number of steps. They continue the calendar that the series has kept.
        future
            A frame with `by`, `time` and any features that are known ahead. If it has exactly
            `horizon` later rows for a series, those are the times forecast.
        levels
            The probability of each central interval.
        cumulative
            Whether each row is the total from the first step up to its time.
        sum_by
            Sum the series that agree in these columns of `by`, or with `[]` all of them. They are
            forecast for the steps after the latest of their times.

        Returns
        -------
        A frame with `by`, `time`, `prediction` (the mean), `median`, `lower_80`, `upper_80` and so
        on. It is of the same kind as `future`, or else as the frame that was learnt last.

        """
        check_horizon(horizon)
        learnt, roles = self._learnt, self._settings.roles
        if not learnt.panel or learnt.schema is None:
            raise ValueError("there is no series to forecast: call learn_many first")
        rows = None if future is None else self._read_future(future, learnt)
        plan = self._plan(learnt, self._forecasts(learnt, levels), cumulative, sum_by)
        asks = plan.ahead(int(horizon), lambda key: rows.series(key) if rows else Series())
        if rows and rows.n_rows and horizon:
            own = ((rows.series(key), asks[key][0]) for key in rows.places)
            if not any(ask and np.isin(given.times, ask.future.times).any() for given, ask in own):
                _warn(["future has no row at the times that are forecast, so it is ignored"])
        if late := plan.behind(asks):
            _warn(
                [f"series that end before the rest of their total count in it: {key_names(late)}"]
            )
        with progress_bar() as show:
            found = list(plan.run(asks, self.n_jobs, show))
        return make_frame(
            rows.schema if rows and rows.n_rows else learnt.schema, roles, plan, found
        )

    def _plan(self, learnt: Learnt, task: Forecasts, cumulative: bool, sum_by: Any) -> Plan:
        if not isinstance(cumulative, bool | np.bool_):
            raise TypeError(f"cumulative must be True or False, got {cumulative!r:.60}")
        kept = (
            None
            if sum_by is None
            else places_in(self._settings.roles.by, as_names(sum_by), "sum_by")
        )
        return Plan(task, learnt.panel, sorted_keys(learnt.panel), bool(cumulative), kept)

    def _read_future(self, future: Any, learnt: Learnt) -> Frame:
        roles = self._settings.roles
        rows = Frame(future, "future", roles._replace(target=None), learnt.schema)
        if unknown := [key for key in rows.places if key not in learnt.panel]:
            raise ValueError(f"future has series that were never learnt: {key_names(unknown)}")
        given = [column for column in rows.other_columns if column != roles.target]
        _warn(notices.of_future(given, rows.schema.is_category), 4)
        return rows

    def backtest(
        self,
        frame: Any,
        horizon: int,
        windows: int = 3,
        levels: Iterable[float] = (0.8, 0.95),
        *,
        cumulative: bool = False,
        sum_by: Hashable | Sequence[Hashable] | None = None,
    ) -> Any:
        """Forecast the last `windows` stretches of `horizon` rows of each series in `frame`.

        Each stretch is forecast from all earlier rows, and is given its own features. This
        forecaster lends its options, and is left as it was. A short series gets as many windows as
        leave it a row to learn. The scores are logged at the level INFO, to the logger
        `river_tpmoe`. In totals, the target and `naive` are summed too.

        Returns
        -------
        What `forecast` does, with `cutoff` (the last time learnt), the target and `naive`. That is
        the seasonal naive forecast, or the last value where the model has found no season.

        """
        check_count("horizon", horizon)
        check_count("windows", windows)
        roles, (rows, learnt) = self._settings.roles, self._read(frame, Learnt())
        plan = self._plan(learnt, self._forecasts(learnt, levels), cumulative, sum_by)
        if not (asks := plan.back(horizon, windows)):
            raise ValueError(f"a backtest needs a series of more than horizon={horizon} rows")
        if short := [key for key in plan.keys if key not in asks]:
            _warn([f"series of up to {horizon} rows are left out: {key_names(short)}"])
        with progress_bar() as show:
            found = list(plan.run(asks, self.n_jobs, show))
        scores = BacktestScores(plan.task.predictor.levels)
        for key, stretches in found:
            scores.add(key, stretches)
        _log.info("%s", scores.text(key_name(plan.kept_of(roles.by))))
        return make_frame(rows.schema, roles, plan, found, is_backtest=True)

    def _key(self, key: Any) -> Key:
        return () if key is None else key if isinstance(key, tuple) else (key,)

    def _known(self, key: Any) -> Key:
        if key not in self:
            known = key_names(sorted_keys(self._learnt.panel), 5) or "none"
            raise KeyError(f"the series {key!r} was never learnt. The series are {known}")
        return self._key(key)

    def __getitem__(self, key: Any) -> TPMoEForecaster:
        """That series as a forecaster. With several columns in `by`, the key is a tuple."""
        return OneSeries(self, self._known(key))

    def __delitem__(self, key: Any) -> None:
        """Forget a series."""
        with self._lock:
            self._learnt = self._learnt._replace(panel=self._learnt.panel.without(self._known(key)))

    def __contains__(self, key: Any) -> bool:
        return self._key(key) in self._learnt.panel

    def __iter__(self) -> Iterator[Any]:
        """The series' keys, in order."""
        keys = sorted_keys(self._learnt.panel)
        return (key if len(key) > 1 else next(iter(key), None) for key in keys)

    def __len__(self) -> int:
        return len(self._learnt.panel)

    def _snapshot(self) -> Snapshot:
        values, arrays = self._learnt.to_snapshot()
        options = {name: getattr(self, name) for name in OPTIONS}
        if (regressor := options["regressor"]) is not None:
            core = core_of(regressor.clone())
            options["regressor"] = [core.snapshot().values, core.options.gaussian]
        return Snapshot({**values, "options": options}, arrays)

    def _restore(self, snapshot: Snapshot) -> None:
        options = dict(snapshot.values["options"])
        if options["regressor"] is not None:
            values, gaussian = options["regressor"]
            options["regressor"] = restore_regressor(Snapshot(values, {}), gaussian)
        KeyedForecaster.__init__(self, **options)
        self._learnt = Learnt.from_snapshot(snapshot)


def _warn(messages: Iterable[str], stacklevel: int = 3) -> None:
    for message in messages:
        warnings.warn(message, stacklevel=stacklevel)
