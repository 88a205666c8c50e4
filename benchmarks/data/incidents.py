"""Writes made-up incidents into a real metric, which is a `Series` with its times as the index."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
DAYS, CLEAN_DAYS = 120, 30
#: Each kind's usual hours, and the factor by which it multiplies the metric.
KINDS = {
    "outage": (2, 0.0),
    "drop": (6, 0.6),
    "slide": (30, 0.5),
    "surge": (3, 1.7),
    "stuck": (10, 1.0),
}
_EVERY = 9  # days
_SLIDING = 0.4  # the part of a slide in which it falls


class Fault(NamedTuple):
    kind: str
    start: pd.Timestamp
    hours: float
    factor: float


def with_faults(metric: pd.Series, faults: Iterable[Fault]) -> pd.DataFrame:
    """The columns `y` and `incident`, which names the kind of any fault at that time."""
    table = pd.DataFrame({"y": metric.astype(float), "incident": ""}).rename_axis("ds")
    for kind, start, hours, factor in faults:
        inside = (table.index >= start) & (table.index < start + hours * HOUR)
        y = table.y[inside].to_numpy()
        reached = np.arange(1, len(y) + 1) / (_SLIDING * len(y)) if kind == "slide" else 1.0
        changed = y[0] if kind == "stuck" else y * (1 + (factor - 1) * np.minimum(reached, 1))
        table.loc[inside, "y"], table.loc[inside, "incident"] = changed, kind
    return table


def last_days(metric: pd.Series) -> pd.Series:
    return metric[metric.index > metric.index[-1] - DAYS * DAY]


def at_peaks(metric: pd.Series) -> pd.DataFrame:
    """The kinds in turn, every ninth day, each from that day's highest value."""
    faults, kinds = [], list(KINDS)
    for i, day in enumerate(range(CLEAN_DAYS, DAYS, _EVERY)):
        days, kind = (metric.index - metric.index[0]) // DAY, kinds[i % len(kinds)]
        faults.append(Fault(kind, metric[days == day].idxmax(), *KINDS[kind]))
    return with_faults(metric, faults)


def at_random(metric: pd.Series, seed: int) -> pd.DataFrame:
    """Any kind at any hour, 3 to 10 days apart, and larger or smaller and longer or shorter."""
    rng, faults = np.random.default_rng(seed), []
    day = CLEAN_DAYS + rng.uniform(0, 3)
    while day < DAYS - 3:
        kind = str(rng.choice(list(KINDS)))
        hours, factor = KINDS[kind]
        start = metric.index[metric.index.searchsorted(metric.index[0] + day * DAY)]
        longer, larger = rng.uniform(0.75, 1.5, 2)
        faults.append(Fault(kind, start, hours * longer, factor**larger))
        day += rng.uniform(3, 10)
    return with_faults(metric, faults)
