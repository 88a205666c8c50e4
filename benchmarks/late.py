"""The defaults on real streams whose targets come late: `python -m benchmarks.late`.

A row is asked for at the time in its column `at`, or else at its row number. Its target is known at
`due`, which is no feature. River's `stream.simulate_qa` replays that. The MSE is that of the
predictions that were given, from the 501st row, over the variance of the target.

LightGBM has 100 trees and is refitted after every 250 targets. It also sees the hour, the weekday,
and the last and the smoothed target as they were known when the row was asked for. Its MSEs are
fixed figures. The files have no recipe, so they must be in the local copy of the data.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from river import stream

from benchmarks import accuracy, command, data, scoring
from benchmarks.scoring import geometric_mean, print_table

WARM_UP, LEVEL = 500, 0.9
LIGHTGBM = {
    "taxis": 0.285,
    "air_time": 0.0248,
    "arrival_delay": 0.977,
    "rentals": 0.145,
    "houses": 0.534,
    "air_quality": 0.163,
}


def replay(model: Any, rows: data.Stream, skip: int = WARM_UP) -> tuple[float, float]:
    """The MSE of the predictions that were given, and the share that their intervals cover."""
    times = [({"at": x.get("at", i), "due": x["due"]}, y) for i, (x, y) in enumerate(rows)]
    errors, pits = [], []
    for i, _, known in stream.simulate_qa(times, "at", lambda x, _: x["due"] - x["at"]):
        x, y = {name: value for name, value in rows[i][0].items() if name != "due"}, rows[i][1]
        if known is not None:
            model.learn_one(x, y)
            continue
        dist = model.predict_dist_one(x)
        if i >= skip:
            errors.append(dist.mean - y)
            pits.append(dist.cdf(y))
    mse = np.mean(np.square(errors)) / np.var([y for _, y in rows])
    return float(mse), scoring.coverage(np.array(pits), LEVEL)


def _score(name: str, seed: int) -> tuple[float, float]:
    return replay(accuracy.default_model(seed), data.read(f"late/{name}.csv"))


def main(arguments: Sequence[str] | None = None) -> None:
    parser = command.Parser(__doc__)
    parser.add_seeds(scoring.SEEDS)
    parser.add_subset("--streams", list(LIGHTGBM))
    options = parser.parse_args(arguments)
    if not (data.DATA / "late").is_dir():
        raise SystemExit(f"this needs the folder {data.DATA / 'late'}; see RIVER_TPMOE_DATA")
    with command.workers(options.jobs) as workers:
        calls = {name: partial(_score, name) for name in options.streams}
        found = {
            n: np.mean(runs, 0) for n, runs in workers.repeat("Late", calls, options.seeds).items()
        }
    ratios = {name: mse / LIGHTGBM[name] for name, (mse, _) in found.items()}
    rows = [
        (n, mse, f"{ratios[n]:.2f}", f"{100 * covered:.1f}") for n, (mse, covered) in found.items()
    ]
    print_table(
        ["Late targets", "MSE", "÷ LightGBM", f"{LEVEL:.0%} coverage"],
        [*rows, ("Geometric mean", "", f"{geometric_mean(ratios.values()):.2f}", "")],
    )


if __name__ == "__main__":
    main()
