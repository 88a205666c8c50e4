"""The planned rows of a file: those with an empty target, after their series' last one.

Their forecasts need the whole table, for its zeros, its holidays and what its series have in
common. But they are written in their places. So at the first empty target the file is read again.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator

from river_tpmoe.estimators.regressor import core_of
from river_tpmoe.estimators.rows import remembered
from river_tpmoe.files.table import Group, Row, Table
from river_tpmoe.inputs.series import Series
from river_tpmoe.panel.forecasts import Forecasts
from river_tpmoe.panel.plans import Plan
from river_tpmoe.panel.table import Panel
from river_tpmoe.runs.bad_rows import BadRows
from river_tpmoe.runs.future_rows import as_series, judged
from river_tpmoe.runs.notices import quietly
from river_tpmoe.runs.options import Options
from river_tpmoe.runs.structure import TIED
from river_tpmoe.runs.validation import Validation
from river_tpmoe.runs.whole_input import WholeInput

Reopen = Callable[[contextlib.ExitStack], Table]


def with_plans(
    rows: Iterator[Row], run: Validation, options: Options, reopen: Reopen
) -> Iterator[Row]:
    """The same rows. Before the first that has no target, `run` gets the planned rows' results."""
    for row in rows:
        if row.y is None:
            with contextlib.ExitStack() as stack:
                with quietly():  # the run's own reading says all that there is to say
                    table, bad_rows = reopen(stack), BadRows(skips=True)
                    good = bad_rows.within(run.models.blank.bounds, bad_rows.good(table), "")
                    whole = stack.enter_context(contextlib.closing(WholeInput(table, good)))
                _forecast(whole, run, options)
            yield row
            yield from rows
        else:
            yield row


def _past(whole: WholeInput, run: Validation, key: Group) -> Series:
    """With the rows that a state has from earlier runs."""
    earlier, rows = Series(), [*whole.rows_of(key)[:1], *whole.empty.get(key, [])]
    if run.state and run.state.n_loaded:
        own = {name: rows[0].x.get(name) for name in whole.structure.series}
        with run.between_rows:
            model = run.models.get(key if run.table.by else ()).regressor
            earlier = remembered(core_of(model), whole.clock, own)
    return earlier.updated(whole.series(key, earlier))


def _forecast(whole: WholeInput, run: Validation, options: Options) -> None:
    if not whole.empty or whole.structure.tied >= TIED:
        return
    panel = Panel().updated(
        (key, _past(whole, run, key)) for key in {**whole.places, **whole.empty}
    )
    ends = {key: panel[key].times[-1] for key in whole.empty if key in panel}
    rows = {key: [r for r in whole.empty[key] if whole.time_of(r) > ends[key]] for key in ends}
    if not (keys := [key for key in rows if rows[key]]):
        return
    with quietly() if options.horizon else contextlib.nullcontext():
        grid, verdict = judged(panel, options, whole.maker.axis)
    if not (verdict.zeros or run.holidays or len(panel) > 1):
        return  # the run's own model knows as much, and has learnt each row
    task = Forecasts.of(
        run.models.blank, whole.maker.axis, grid, verdict, run.holidays, run.predictor
    )

    def given(key: Group) -> Series:
        return as_series(
            ((r.x, math.nan) for r in rows[key]), whole.clock or "", panel[key]
        ).sorted()

    plan = Plan(task, panel, keys)
    for key, (own,) in plan.run(
        plan.ahead(0, given, skips=True), run.models.blank.n_jobs, lambda *_: None
    ):
        results = dict(zip(own.rows.times.tolist(), own.results, strict=True))
        for row in rows[key]:
            if result := results.get(whole.time_of(row)):
                run.planned[row.line, row.group] = result
