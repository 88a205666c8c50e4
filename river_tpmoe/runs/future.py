"""`--horizon`: forecast the future rows of each series, and write them."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator

from river_tpmoe.files.notes import counted
from river_tpmoe.files.table import Group, Row
from river_tpmoe.keyed.models import choose_processes
from river_tpmoe.keyed.predictor import Result
from river_tpmoe.runs.horizon import Horizon
from river_tpmoe.runs.notices import note
from river_tpmoe.runs.validation import FORECAST_ROWS, Validation
from river_tpmoe.runtime.progress import Show

_HELD_ROWS = 20_000  # of all the groups that are on the pool at once

Forecast = Iterable[tuple[Row, Result]]


def write_future(run: Validation, n_steps: int, show: Show) -> None:
    """Call this once the tracker has seen the last row."""
    tracker, keys = run.tracker, list(run.tracker.seen)
    horizon = Horizon(n_steps, run.table, tracker, run.holidays)
    size, has_groups = max(_HELD_ROWS // n_steps, 1), run.table.by and n_steps <= FORECAST_ROWS
    done = itertools.count(1)

    def advance() -> None:
        show(f"{(n := next(done)):,} series forecast", n / len(keys))

    for start in range(0, len(keys), size):
        part = keys[start : start + size]
        pooled = [key for key in part if has_groups and not run.forecasters.must_sort(key)]
        found = _on_pool(run, horizon, pooled, advance) if pooled else {}
        for key in part:
            points = tracker.plot_points(key)
            for row, result in found.get(key) or _alone(run, horizon, key):
                run.write(row, result)
                if points:
                    points.add(row.x.get(tracker.structure.clock or ""), None, result)
            horizon.check(key, result)
            if key not in found:
                advance()
    each = f" for each of {len(keys):,} series" if len(keys) > 1 else ""
    how = ", from the rows sorted by their times" if run.forecasters.has_sorted else ""
    note(f"Forecast {counted(n_steps, 'row')}{each}{how}.")
    horizon.report()


def _on_pool(
    run: Validation, horizon: Horizon, keys: list[Group], advance: Callable[[], None]
) -> dict[Group, Forecast]:
    rows = {key: list(horizon.rows(key, functools.partial(run.models.get, key))) for key in keys}
    found: dict[Group, Forecast] = {}

    def take(key: Group, results: list[Result]) -> None:
        found[key] = list(zip(rows[key], results, strict=True))
        advance()

    run.models.map(
        run.predictor.forecast,
        keys,
        lambda key: ([row.x for row in rows[key]], run.tracker.future(key)),
        take,
        choose_processes(run.models.blank.n_jobs, len(keys), 0),
    )
    return found


def _alone(run: Validation, horizon: Horizon, key: Group) -> Iterator[tuple[Row, Result]]:
    with run.forecasters.for_future(key) as model:
        rows, before = horizon.rows(key, lambda: model), run.tracker.future(key)
        while batch := list(itertools.islice(rows, FORECAST_ROWS)):
            xs = [row.x for row in batch]
            yield from zip(batch, run.predictor.forecast(model, xs, before), strict=True)
            before = before.then(xs)
