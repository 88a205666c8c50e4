"""Made-up incidents in three real metrics: `python -m benchmarks.incidents`.

From day 30, incidents are written in: an outage (0 for 2 hours), a drop (0.6 times, for 6), a slide
(down to a half, for 30), a surge (1.7 times, for 3) or a stuck value (for 10). "At peaks" there is
one every ninth day, from that day's highest value. "At random" they come at any hour, 3 to 10 days
apart, with 0.75 to 1.5 times that length and logarithmic size, in five streams for each metric.

A row has only its time as a feature. An incident is found if it gets an alarm while it lasts. Other
alarms are those from day 29 on that are neither in an incident nor in the day after one.

The rule alarms when a value is 30% off this time's median of the last four weeks, or flat for four
hours, and again only after six quiet hours.
"""

from __future__ import annotations

import io
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks import command, data
from benchmarks.data.incidents import CLEAN_DAYS, DAY, HOUR, at_random
from benchmarks.scoring import anomaly_scores, print_table
from river_tpmoe import TPMoEAnomalyDetector, TPMoERegressor

SEEDS = range(2001, 2006)
_WEEKS, _TOLERANCE, _FLAT_HOURS, _QUIET_HOURS = 4, 0.3, 4, 6  # of the rule


class Count(NamedTuple):
    incidents: int
    found: int
    repeated: int  # further alarms in an incident, or in the day after it
    others: int


def detector_alarms(y: pd.Series) -> pd.DatetimeIndex:
    detector = TPMoEAnomalyDetector(regressor=TPMoERegressor(seed=1, n_jobs=1), kind="incident")
    rows = [({"ds": time}, value) for time, value in zip(y.index.to_pydatetime(), y, strict=True)]
    return y.index[anomaly_scores(detector, rows) >= 0.5]


def rule_alarms(y: pd.Series) -> pd.DatetimeIndex:
    """Off this time's median of the last four weeks by 30%, or one value for four hours."""
    weeks = [y.shift(freq=7 * week * DAY).reindex(y.index) for week in range(1, _WEEKS + 1)]
    usual, times = pd.concat(weeks, axis=1).median(axis=1), y.index.to_series()
    is_flat = times - times.where(y != y.shift()).ffill() >= _FLAT_HOURS * HOUR
    flagged = times[((y - usual).abs() > _TOLERANCE * usual) | is_flat]
    return flagged.index[~(flagged.diff() <= _QUIET_HOURS * HOUR)]


METHODS = {"TP-MOE": detector_alarms, "The rule": rule_alarms}


def count(method: Callable[[pd.Series], pd.DatetimeIndex], table: pd.DataFrame) -> Count:
    alarms, kinds = method(table.y), table.incident
    is_other, found, repeated = alarms >= table.index[0] + (CLEAN_DAYS - 1) * DAY, [], 0
    for _, own in kinds[kinds != ""].groupby((kinds != kinds.shift()).cumsum()):
        first, last = own.index[[0, -1]]
        is_near = (alarms >= first) & (alarms <= last + DAY)
        found.append((is_near & (alarms <= last)).any())
        repeated, is_other = repeated + max(is_near.sum() - 1, 0), is_other & ~is_near
    return Count(len(found), sum(found), repeated, is_other.sum())


def read_tables() -> dict[str, list[pd.DataFrame]]:
    """Each file, and then its metric without those incidents' rows, with incidents at random."""
    tables = {}
    for i, name in enumerate(data.names("incidents")):
        text = io.StringIO(data.text(f"incidents/{name}.csv"))
        table = pd.read_csv(text, index_col="ds", parse_dates=True, keep_default_na=False)
        clean = table.y[table.incident == ""]
        tables[f"{name}, at peaks"] = [table]
        tables[f"{name}, at random"] = [at_random(clean, seed + 100 * i) for seed in SEEDS]
    return tables


def main(arguments: Sequence[str] | None = None) -> None:
    options, tables = command.Parser(__doc__).parse_args(arguments), read_tables()
    calls = {
        (name, label, i): partial(count, method, table)
        for name, own in tables.items()
        for i, table in enumerate(own)
        for label, method in METHODS.items()
    }
    with command.workers(options.jobs) as workers:
        counts = workers.run("Metrics", calls)

    def line(name: str) -> list[object]:
        ending, totals = name.removeprefix("All"), []
        for label in METHODS:
            own = [c for key, c in counts.items() if key[0].endswith(ending) and key[1] == label]
            totals.append(Count(*np.sum(own, axis=0).tolist()))
        return [name, totals[0].incidents, *(n for total in totals for n in total[1:])]

    columns = [f"{label}: {what}" for label in METHODS for what in ("found", "repeated", "other")]
    kinds = ", at peaks", ", at random"
    names = [name for kind in kinds for name in [*tables, "All" + kind] if name.endswith(kind)]
    print_table(["Metric", "Incidents", *columns], map(line, names))


if __name__ == "__main__":
    main()
