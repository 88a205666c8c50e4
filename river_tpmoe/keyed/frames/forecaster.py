"""`KeyedForecaster`."""

from __future__ import annotations

import collections
import logging
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from river import base

from river_tpmoe.checkpoint.persistent import Persistent
from river_tpmoe.checkpoint.snapshot import Snapshot
from river_tpmoe.estimators.forecaster import TPMoEForecaster, check_horizon
from river_tpmoe.estimators.regressor import TPMoERegressor, core_of, restore_regressor
from river_tpmoe.estimators.wrapper import placing_options
from river_tpmoe.keyed.backtest import Backtest, forecast_columns, forecast_values
from river_tpmoe.keyed.counting import Counter
from river_tpmoe.keyed.frames import learnt, notices, tasks
from river_tpmoe.keyed.frames.learnt import Learnt
from river_tpmoe.keyed.frames.lending import Lent
from river_tpmoe.keyed.frames.reading import Frame, Key, Series, sorted_keys
from river_tpmoe.keyed.frames.settings import OPTIONS, Settings, check_count, forecast_predictor
from river_tpmoe.keyed.frames.writing import make_frame
from river_tpmoe.keyed.models import KeyedModels, choose_processes
from river_tpmoe.keyed.names import key_name, key_names
from river_tpmoe.keyed.summary import BacktestScores
from river_tpmoe.keyed.times import MOST_TIMES, reading
from river_tpmoe.runtime.parallel.locks import ModelLock
from river_tpmoe.runtime.progress import progress_bar

_log = logging.getLogger("river_tpmoe")


class KeyedForecaster(Persistent, base.Estimator):
    """Forecasts each series of a pandas, Polars or Arrow data frame with a model of its own.

    The frame has a row for each series and time, in any order. All columns but `by`, `time` and
    `target` are features. New rows can be learnt at any time, at the cost of those rows alone. A
    series is held as a checkpoint, of 15 KB to 500 KB, and whole series are shared among processes.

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
        A country, such as "US" or "DE-BY". The name of the day's public holiday becomes a feature
        of past and future rows. It needs the `holidays` package.
    n_jobs
        The number of processes. `None` uses up to four when the work is long enough, and -1 uses
        every core. It has no effect on results, and is the one option that can change later.
    seed
        Seeds the default regressor.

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
    ) -> None:
        given = locals()
        options = {name: given[name] for name in OPTIONS}
        self._settings = Settings.of(**options)
        self._learnt, self._lent = Learnt({}), dict[Key, Lent]()
        self._own_lock = ModelLock(delays_forks=False)
        vars(self).update(options)

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in OPTIONS:
            super().__setattr__(name, value)
            return
        with self._lock:
            settings = Settings.of(**{n: getattr(self, n) for n in OPTIONS} | {name: value})
            if name != "n_jobs" and self._learnt.models and value != getattr(self, name):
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
        return {"n_jobs"}

    def clone(
        self, new_params: dict[str, Any] | None = None, include_attributes: bool = False
    ) -> KeyedForecaster:
        """Return one with the same options but for `new_params`, as River's `clone` does.

        With `include_attributes` it keeps what is learnt, and so refuses what assignment would.
        """
        options = {name: getattr(self, name) for name in OPTIONS}
        if not (include_attributes and self._learnt.models):
            return type(self)(**options | (new_params or {}))
        clone = type(self)(**options)
        with self._lock:
            clone._learnt = (ours := self._reconciled())._replace(models=dict(ours.models))
        for name, value in (new_params or {}).items():
            setattr(clone, name, value)
        return clone

    def _reconciled(self) -> Learnt:
        for lent in self._lent.values():
            lent.reconcile(self._learnt.models)
        return self._learnt

    def _map(
        self,
        task: Callable[..., Any],
        models: Any,
        n_rows: Mapping[Key, int],
        arguments: Callable[[Key, Counter], tuple[Any, ...]],
    ) -> dict[Key, Any]:
        """Run a task on each series that `n_rows` has. The longest go first, to end together."""
        keys, total, found = sorted(n_rows, key=lambda key: -n_rows[key]), sum(n_rows.values()), {}
        with progress_bar() as show:
            counter = Counter(show, len(keys), total)

            def take(key: Key, result: Any) -> None:
                found[key] = result
                counter.finish_series(n_rows[key])

            processes = choose_processes(self._settings.n_jobs, len(keys), total)
            KeyedModels(self._settings.blank, models).map(
                task, keys, lambda key: arguments(key, counter), take, processes
            )
        return {key: found[key] for key in n_rows}

    def learn_many(self, frame: Any) -> None:
        """Learn each series' rows in the order of time. Call it again whenever new rows come.

        A row with an empty target is not learnt, and nor is one at a time that its series has
        already learnt. So frames may overlap. A bad value raises, and then nothing is learnt.
        After Ctrl-C each series has all of the frame's rows or none, and the call can be repeated.
        """
        with self._lock:
            before, roles = self._reconciled(), self._settings.roles
            rows = Frame(frame, "frame", roles, before.schema)
            _warn(notices.of_frame(rows, before.models))
            times = {reading(time) for key in rows.places for time in rows.times_of(key)}
            pooled = np.union1d(before.pooled, list(times))[-MOST_TIMES:]
            models = collections.ChainMap({}, before.models)
            try:
                revised = self._map(
                    tasks.learn_series,
                    models,
                    {key: len(places) for key, places in rows.places.items()},
                    lambda key, counter: (key, roles.time, rows.series(key), counter),
                )
            except Exception:
                models.maps[0].clear()
                raise
            finally:
                if models.maps[0]:
                    self._learnt = Learnt(dict(models), rows.schema, pooled)
                    self._reconciled()
        _warn(notices.of_revisions((key, row) for key in revised for row in revised[key]))

    def forecast(
        self, horizon: int, future: Any = None, levels: Iterable[float] = (0.8, 0.95)
    ) -> Any:
        """Forecast each series for `horizon` steps after its own latest time.

        Parameters
        ----------
        horizon
            The number of steps. They continue the calendar that the series has kept.
        future
            A frame with `by`, `time` and any features that are known ahead. If it has exactly
            `horizon` later rows for a series, those are the times forecast.
        levels
            The probability of each central interval.

        Returns
        -------
        A frame with `by`, `time`, `prediction` (the mean), `median`, `lower_80`, `upper_80` and so
        on. It is of the same kind as `future`, or else as the frame that was learnt last.

        """
        check_horizon(horizon)
        with self._lock:
            (models, schema, pooled), roles = self._reconciled(), self._settings.roles
            if schema is None:
                raise ValueError("there is no series to forecast: call learn_many first")
            rows = None if future is None else self._read_future(future)
            predictor = forecast_predictor(levels)
            task = tasks.Forecaster(
                predictor, int(horizon), roles.time, schema.time, pooled, roles.holidays
            )
            found = self._map(
                task.run,
                models,
                dict.fromkeys(sorted_keys(models), 1),
                lambda key, _: (rows.series(key) if rows else Series([], [], [], []),),
            )
        if rows and rows.n_rows and horizon and not any(n for *_, n in found.values()):
            _warn(["future has no row at the times that are forecast, so it is ignored"])
        return make_frame(
            rows.schema if rows and rows.n_rows else schema,
            roles.by,
            [key for key in found for _ in range(horizon)],
            {roles.time: [time for times, *_ in found.values() for time in times]},
            forecast_columns(predictor.levels),
            [forecast_values(result) for _, results, _ in found.values() for result in results],
        )

    def _read_future(self, future: Any) -> Frame:
        (models, schema, _), roles = self._learnt, self._settings.roles
        rows = Frame(future, "future", roles._replace(target=None), schema)
        if unknown := [key for key in rows.places if key not in models]:
            raise ValueError(f"future has series that were never learnt: {key_names(unknown)}")
        given = [column for column in rows.other_columns if column != roles.target]
        _warn(notices.of_future(given, rows.schema.is_category), 4)
        return rows

    def backtest(
        self, frame: Any, horizon: int, windows: int = 3, levels: Iterable[float] = (0.8, 0.95)
    ) -> Any:
        """Forecast the last `windows` stretches of `horizon` rows of each series in `frame`.

        Each stretch is forecast by a new model that has learnt all earlier rows, and that is given
        the stretch's features. This forecaster lends its options, and is left as it was. A short
        series gets as many windows as leave it a row to learn. The scores are logged at the level
        INFO, to the logger `river_tpmoe`.

        Returns
        -------
        What `forecast` does, with `cutoff` (the last time learnt), the target and `naive`. That is
        the seasonal naive forecast, or the last value where the model has found no season.

        """
        check_count("horizon", horizon)
        check_count("windows", windows)
        roles, test = self._settings.roles, Backtest(forecast_predictor(levels), horizon, windows)
        rows = Frame(frame, "frame", roles, None)
        sizes = {key: len(own) for key, own in rows.places.items() if test.count_windows(len(own))}
        if not sizes:
            raise ValueError(f"a backtest needs a series of more than horizon={horizon} rows")
        if short := [key for key in rows.places if key not in sizes]:
            _warn([f"series of up to {horizon} rows are left out: {key_names(short)}"])
        _warn(notices.of_frame(rows, {}))
        found = self._map(test.run, {}, sizes, lambda key, n: (*rows.series(key)[2:], n))
        scores, keys, values = BacktestScores(test.predictor.levels), [], []
        times: dict[Hashable, list[Any]] = {roles.time: [], "cutoff": []}
        for key, tested in found.items():
            series = rows.series(key)
            scores.add(key, tested, series.ys)
            keys += [key] * len(tested)
            times[roles.time] += [series.times[row.place] for row in tested]
            times["cutoff"] += [series.times[row.cutoff] for row in tested]
            values += [[series.ys[r.place], *forecast_values(r.result), r.naive] for r in tested]
        _log.info("%s", scores.text(list(found), key_name(roles.by) if roles.by else ""))
        numbers = [roles.target, *forecast_columns(test.predictor.levels), "naive"]
        return make_frame(rows.schema, roles.by, keys, times, numbers, values)

    def _key(self, key: Any) -> Key:
        return () if key is None else key if isinstance(key, tuple) else (key,)

    def __getitem__(self, key: Any) -> TPMoEForecaster:
        """That series' forecaster. With several columns in `by`, the key is a tuple."""
        with self._lock:
            models, own = self._learnt.models, self._key(key)
            if own not in models:
                known = key_names(sorted_keys(self._learnt.models), 5) or "none"
                raise KeyError(f"the series {key!r} was never learnt. The series are {known}")
            if own not in self._lent:
                self._lent[own] = Lent(own, models, self._settings.blank)
            return self._lent[own].forecaster

    def __contains__(self, key: Any) -> bool:
        return self._key(key) in self._learnt.models

    def __iter__(self) -> Iterator[Any]:
        """The series' keys, in order."""
        keys = sorted_keys(self._learnt.models)
        return (key if len(key) > 1 else next(iter(key), None) for key in keys)

    def __len__(self) -> int:
        return len(self._learnt.models)

    def _snapshot(self) -> Snapshot:
        values, arrays = learnt.to_snapshot(self._reconciled())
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
        self._learnt = learnt.from_snapshot(snapshot)


def _warn(messages: Iterable[str], stacklevel: int = 3) -> None:
    for message in messages:
        warnings.warn(message, stacklevel=stacklevel)
