"""Untidy time, and many series in one model: `python -m benchmarks.untidy`.

The first table is of a daily sine with amplitude 10 and noise 1, so 1 is the best RMSE and a
constant scores 7.1. The second is of daily sales with a weekly pattern, whose levels differ a
hundredfold and of which a tenth are missing.
"""

from __future__ import annotations

import datetime
import itertools
import zoneinfo
from collections.abc import Collection, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from benchmarks import command
from benchmarks.scoring import print_table
from river_tpmoe import TPMoERegressor

FAULTS = {
    "ties": "one to three readings at each time",
    "missing": "half of the rows missing",
    "gaps": "two gaps of several days",
    "jitter": "times off by up to 20 minutes",
    "random": "arrivals at random times",
    "faster": "four times the rate from half-way",
    "slower": "a third of the rate from half-way",
    "shuffled": "rows up to 12 hours out of order",
    "resent": "a tenth of the rows sent again, up to two days later",
    "late": "labels 1 to 23 hours late",
    "local": "a change of the clocks, which the pattern follows",
    "solar": "a change of the clocks, which the pattern ignores",
    "number": "hours as a number, not a date",
}
MIXES = [
    ("ties", "missing", "jitter", "shuffled"),
    ("missing", "late", "resent"),
    ("random", "gaps", "late", "local"),
    ("faster", "shuffled", "number"),
    ("random", "slower", "resent", "number"),
    ("ties", "missing", "gaps", "jitter", "faster", "shuffled", "resent", "late", "local"),
]
HOURS = 24 * 30
ZONE = zoneinfo.ZoneInfo("Europe/Berlin")
START = datetime.datetime(2024, 10, 4, tzinfo=datetime.UTC)  # the clocks go back on day 23


def _hours(rng: np.random.Generator, faults: Collection[str]) -> np.ndarray:
    """When the rows happen, in order."""
    step = 0.25 if "faster" in faults else 3.0 if "slower" in faults else 1.0
    hours = np.concatenate([np.arange(0.0, HOURS / 2), np.arange(HOURS / 2, HOURS, step)])
    if "random" in faults:
        hours = np.interp(rng.uniform(0, len(hours) - 1, len(hours)), range(len(hours)), hours)
    if "jitter" in faults:
        hours = hours + rng.uniform(-1, 1, len(hours)) / 3
    if "missing" in faults:
        hours = hours[rng.random(len(hours)) < 0.5]
    if "gaps" in faults:
        hours = hours[(np.abs(hours - 200) > 40) & (np.abs(hours - 480) > 55)]
    if "ties" in faults:
        hours = np.repeat(hours, rng.integers(1, 4, len(hours)))
    return np.sort(hours)


def _row(hour: float, faults: Collection[str]) -> tuple[dict[str, Any], float]:
    """The features at an hour, and the target there without its noise."""
    time = START + datetime.timedelta(hours=hour)
    if "local" in faults or "solar" in faults:
        time = time.astimezone(ZONE)
    shift = time.utcoffset().total_seconds() / 3600 if "local" in faults else 0.0
    x = {"time": hour if "number" in faults else time}
    return x, 50 + 10 * np.sin(2 * np.pi * (hour + shift) / 24)


class SineScores(NamedTuple):
    each_row: float  # the RMSE on the last third of the rows
    next_day: float
    model: TPMoERegressor


def sine(faults: Collection[str], seed: int = 1, **options: Any) -> SineScores:
    """Predict each row when it comes, and learn it when its label does."""
    rng = np.random.default_rng(seed)
    hours = _hours(rng, faults)
    rows = [(x, mean + rng.normal()) for x, mean in (_row(h, faults) for h in hours.tolist())]
    which = np.arange(len(rows))
    comes = hours + rng.uniform(0, 12, len(rows)) * ("shuffled" in faults)
    if "resent" in faults:
        again = which[rng.random(len(rows)) < 0.1]
        which = np.concatenate([which, again])
        comes = np.concatenate([comes, comes[again] + rng.uniform(0, 48, len(again))])
    labelled = comes + rng.uniform(1, 23, len(comes)) * ("late" in faults)
    events = [(t, n, False, i) for n, (t, i) in enumerate(zip(comes, which, strict=True))]
    events += [(t, n, True, i) for n, (t, i) in enumerate(zip(labelled, which, strict=True))]
    model, errors = TPMoERegressor(seed=seed, n_jobs=1, **options), []
    for _, _, has_label, i in sorted(events):
        x, y = rows[i]
        if has_label:
            model.learn_one(x, y)
        elif hours[i] > HOURS * 2 / 3:
            errors.append(model.predict_one(x) - y)
    day = [_row(float(hour), faults) for hour in range(HOURS, HOURS + 24)]
    misses = np.array([model.predict_one(x) - mean for x, mean in day])
    each_row, next_day = np.mean(np.square(errors)), np.mean(misses**2) + 1.0  # with the noise
    return SineScores(float(np.sqrt(each_row)), float(np.sqrt(next_day)), model)


class Panel(NamedTuple):
    n_series: int
    named: bool  # by text, and not by an integer
    whole_day: bool  # is predicted before any of it is learnt
    days: int = 150


def _sales(panel: Panel, rng: np.random.Generator) -> np.ndarray:
    """By day and series, with NaN where a row is missing. Each series has a week of its own."""
    levels = rng.permutation(np.geomspace(10, 1000, panel.n_series))
    weeks = 1 + 0.2 * (np.arange(7) > 4)[:, None] + rng.normal(0, 0.05, (7, panel.n_series))
    drift = np.exp(rng.normal(0, 0.01, (panel.days, panel.n_series)).cumsum(axis=0))
    sales = levels * drift * (weeks[np.arange(panel.days) % 7] + rng.normal(0, 0.03, drift.shape))
    return np.where(rng.random(sales.shape) < 0.1, np.nan, sales)


def panel_errors(panel: Panel, seed: int, shared: bool) -> np.ndarray:
    """Each series' mean squared error in the second half, with one model or with one each."""
    sales = _sales(panel, np.random.default_rng(seed))
    models = [TPMoERegressor(seed=seed, n_jobs=1) for _ in range(1 if shared else panel.n_series)]
    errors = np.full(sales.shape, np.nan)
    for day, targets in enumerate(sales):
        date = START.date() + datetime.timedelta(day)
        present = np.flatnonzero(~np.isnan(targets)).tolist()
        xs = {s: {"date": date, "store": f"store {s}" if panel.named else s} for s in present}
        for batch in [present] if panel.whole_day else [[s] for s in present]:
            for s in batch:
                errors[day, s] = models[s * (not shared)].predict_one(xs[s]) - targets[s]
            for s in batch:
                models[s * (not shared)].learn_one(xs[s], targets[s])
    return np.nanmean(errors[panel.days // 2 :] ** 2, axis=0)


def panel_ratios(panel: Panel, seed: int = 1) -> tuple[float, float]:
    """One model's RMSE over that of a model each: pooled, and on the series where it is worst."""
    one, each = (panel_errors(panel, seed, shared) for shared in (True, False))
    return float(np.sqrt(one.sum() / each.sum())), float(np.sqrt(one / each).max())


def _sine_rmses(faults: Collection[str], seed: int) -> tuple[float, float]:
    return sine(faults, seed)[:2]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = command.Parser(__doc__)
    parser.add_seeds((1, 2))
    options = parser.parse_args(arguments)
    mixes = {"tidy": ()} | {f"{name}: {what}": (name,) for name, what in FAULTS.items()}
    mixes |= {", ".join(mix): mix for mix in MIXES}
    panels = [Panel(*case) for case in itertools.product((3, 30), (True, False), (False, True))]
    with command.workers(options.jobs) as workers:
        calls = {name: partial(_sine_rmses, faults) for name, faults in mixes.items()}
        sines = workers.repeat("Sines", calls, options.seeds)
        sales = workers.repeat(
            "Sales", {p: partial(panel_ratios, p) for p in panels}, options.seeds
        )
    print_table(
        ["Sine, worst seed", "RMSE of each row", "of the next day"],
        ([name, *np.max(rmses, axis=0)] for name, rmses in sines.items()),
    )
    keys, batches = ("an integer", "text"), ("row by row", "a day at once")
    print_table(
        ["Series", "Told apart by", "Predicted", "RMSE ÷ a model each", "worst series"],
        (
            [p.n_series, keys[p.named], batches[p.whole_day], *np.max(ratios, axis=0)]
            for p, ratios in sales.items()
        ),
    )


if __name__ == "__main__":
    main()
