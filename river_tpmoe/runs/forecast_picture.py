"""`--plot` of a backtest, or of totals."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from river_tpmoe.files.table import Group
from river_tpmoe.panel.names import key_name
from river_tpmoe.panel.plans import Plan
from river_tpmoe.panel.totals import Stretch
from river_tpmoe.runs.future_rows import RowMaker
from river_tpmoe.runs.picture import Picture


def write_forecasts(
    picture: Picture,
    plan: Plan,
    found: Sequence[tuple[Group, list[Stretch]]],
    maker: RowMaker,
    title: str,
) -> None:
    """Draw the first of a plan's series or totals, which are `found`."""
    from river_tpmoe.plot.forecasts import Drawn, Window, draw_forecasts

    def window(own: Stretch) -> Window:
        ends = np.array([result.intervals for result in own.results]).transpose(1, 2, 0).tolist()
        bands = dict(zip(plan.task.predictor.levels, ends, strict=True))
        ahead = Window(maker.times(own.rows), [result.mean for result in own.results], bands)
        if np.isnan(own.naive).all():
            return ahead
        return ahead._replace(cutoff=maker.times(own.cutoff)[0], naive=own.naive.tolist())

    groups, panels = plan.groups(), []
    for name, stretches in found:
        seen, windows = plan.history(groups[name]), list(map(window, stretches))
        ys = seen.targets.tolist()
        panels.append(Drawn(key_name(name), maker.times(seen), ys, windows, plan.is_cumulative))
    labels = str(maker.axis.name or "row"), maker.target
    picture.write(lambda figure: draw_forecasts(figure, panels, len(groups), labels, title))
