"""The planned rows of a file: those with an empty target, after their series' last one.

Their forecasts need the whole table, for its zeros, its holidays and what its series have in
common. But they are written in their places. So at the first empty target the file is read again.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator

from river_tpmoe.files.table import Group, Row
from river_tpmoe.panel.plans import Plan
from river_tpmoe.panel.predictor import Result
from river_tpmoe.panel.times import in_order
from river_tpmoe.runs.future_rows import plan_for
from river_tpmoe.runs.notices import quietly
from river_tpmoe.runs.options import Options
from river_tpmoe.runs.structure import TIED
from river_tpmoe.runs.tracker import Tracker
from river_tpmoe.runs.validation import Validation


def with_plans(
    rows: Iterator[Row], run: Validation, options: Options, read_whole: Callable[[], Tracker]
) -> Iterator[Row]:
    """The same rows. Before each planned one, `run` gets its result."""
    whole, results = None, {}
    for row in rows:
        if row.y is None and whole is None:
            with quietly():  # the run's own reading says all that there is to say
                whole = read_whole()
            with run.between_rows:
                results = _forecast(whole, run, options)
        time = whole.time(row) if whole and row.y is None else None
        if whole and time is not None and (result := results.get((whole.key(row), in_order(time)))):
            run.planned[row.line, row.group] = result
        yield row


def _forecast(
    whole: Tracker, run: Validation, options: Options
) -> dict[tuple[Group, float], Result]:
    ends = {key: info.latest for key, info in whole.infos.items() if info.latest is not None}
    keys = [k for k in ends if (whole.rows.planned(k).times > in_order(ends[k])).any()]
    if not keys or whole.structure.tied >= TIED:
        return {}
    with quietly() if options.horizon else contextlib.nullcontext():
        plan = plan_for(whole, options, run.models.blank, run.holidays, run.predictor)
    if not (plan.task.zeros or run.holidays or len(plan.table) > 1):
        return {}  # the run's own model knows as much, and has learnt each row
    plan = Plan(plan.task, plan.table, [key for key in keys if key in plan.table])
    asks = plan.ahead(0, whole.rows.planned, skips=True)
    return {
        (key, time): result
        for key, (own,) in plan.run(asks, run.models.blank.n_jobs, lambda *_: None)
        for time, result in zip(own.rows.times.tolist(), own.results, strict=True)
    }
