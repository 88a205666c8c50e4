"""Rerun Chronos-2 on the tasks of `benchmarks.horizons`: `python -m benchmarks.chronos`.

It needs `pip install chronos-forecasting`, which brings PyTorch, and downloads the network. It
also times the network's forecasts against ours, on one core.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from benchmarks import command
from benchmarks.horizons import DECILES, TASKS, Task, forecasts, loss
from benchmarks.scoring import geometric_mean, print_table

MODEL, CONTEXT = "amazon/chronos-2", 4096


def _timed(call: Callable[[], Any]) -> tuple[Any, float]:
    began = time.process_time()
    return call(), time.process_time() - began


def score(pipeline: Any, task: Task) -> tuple[float, float, float]:
    """Its loss, and the processor's seconds for each of its forecasts and of ours, in turns."""
    rows = task.rows()
    y, results = np.array([y for _, y in rows]), []
    features = {name: np.array([x[name] for x, _ in rows]) for name in rows[0][0] if name != "ds"}
    for origin, ours in zip(task.origins(len(rows)), forecasts(task, rows), strict=True):
        past, future = slice(max(origin - CONTEXT, 0), origin), slice(origin, origin + task.horizon)
        given = {
            "target": y[past],
            "past_covariates": {name: column[past] for name, column in features.items()},
            "future_covariates": {name: column[future] for name, column in features.items()},
        }
        theirs = partial(pipeline.predict_quantiles, [given], task.horizon, DECILES.tolist())
        ([quantiles], _), seconds = _timed(theirs)
        results.append((loss(np.asarray(quantiles[0]), y[future]), seconds, _timed(ours)[1]))
    mean_loss, their_seconds, our_seconds = np.mean(results, axis=0)
    return mean_loss, their_seconds, our_seconds


def main(arguments: Sequence[str] | None = None) -> None:
    parser = command.Parser(__doc__, jobs=False)
    parser.add_subset("--tasks", list(TASKS))
    tasks = [TASKS[name] for name in parser.parse_args(arguments).tasks]
    try:
        import torch
        from chronos import Chronos2Pipeline
    except ModuleNotFoundError:
        raise SystemExit("this needs `pip install chronos-forecasting`") from None
    torch.set_num_threads(1)
    pipeline = Chronos2Pipeline.from_pretrained(MODEL, device_map="cpu")
    rows = [(task.name, task.chronos_2, *score(pipeline, task)) for task in tasks]
    print_table(["Task", "Reference loss", "Loss", "Seconds a forecast", "Our seconds"], rows)
    ratios = [theirs / ours for *_, theirs, ours in rows]
    print(
        f"Its time ÷ ours: {geometric_mean(ratios):.1f}, "
        f"from {min(ratios):.1f} to {max(ratios):.1f}"
    )


if __name__ == "__main__":
    main()
