"""Rerun Chronos-2 on the tasks of `benchmarks.horizons`: `python -m benchmarks.chronos`.

It needs `pip install chronos-forecasting`, which brings PyTorch, and downloads the network.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from benchmarks import command
from benchmarks.horizons import DECILES, TASKS, Task, loss
from benchmarks.scoring import print_table

MODEL, CONTEXT = "amazon/chronos-2", 4096


def score(pipeline: Any, task: Task) -> tuple[float, float]:
    """The loss, and the seconds that a forecast takes."""
    rows = task.rows()
    y, losses, start = np.array([y for _, y in rows]), [], time.perf_counter()
    features = {name: np.array([x[name] for x, _ in rows]) for name in rows[0][0] if name != "ds"}
    for origin in task.origins(len(rows)):
        past, future = slice(max(origin - CONTEXT, 0), origin), slice(origin, origin + task.horizon)
        given = {
            "target": y[past],
            "past_covariates": {name: column[past] for name, column in features.items()},
            "future_covariates": {name: column[future] for name, column in features.items()},
        }
        [quantiles], _ = pipeline.predict_quantiles([given], task.horizon, DECILES.tolist())
        losses.append(loss(np.asarray(quantiles[0]), y[future]))
    return float(np.mean(losses)), (time.perf_counter() - start) / len(losses)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = command.Parser(__doc__, jobs=False)
    parser.add_subset("--tasks", list(TASKS))
    tasks = [TASKS[name] for name in parser.parse_args(arguments).tasks]
    try:
        from chronos import Chronos2Pipeline
    except ModuleNotFoundError:
        raise SystemExit("this needs `pip install chronos-forecasting`") from None
    pipeline = Chronos2Pipeline.from_pretrained(MODEL, device_map="cpu")
    rows = ((task.name, task.chronos_2, *score(pipeline, task)) for task in tasks)
    print_table(["Task", "Reference loss", "Loss", "Seconds a forecast"], rows)


if __name__ == "__main__":
    main()
