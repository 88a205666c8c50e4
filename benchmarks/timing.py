"""Timing of predict + learn. Models are timed in turns, since a machine's speed wanders."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from river import forest, preprocessing

from benchmarks import data, table1
from river_tpmoe import TPMoERegressor, from_bytes

#: After this many rows the long memory is full.
FULL = 4400


def predict_and_learn(model: Any, x: dict[Any, Any], y: float) -> None:
    model.predict_one(x)
    model.learn_one(x, y)


def with_interval(model: Any, x: dict[Any, Any], y: float) -> None:
    model.predict_one(x, with_interval=True)
    model.learn_one(x, y)


def store_and_load(model: Any, *_: Any) -> None:
    from_bytes(model.to_bytes())


class Job(NamedTuple):
    """A model, the rows to time it on, and what it does with each."""

    model: Any
    rows: data.Stream
    step: Callable[..., None] = predict_and_learn


def steps(
    model: Any, rows: data.Stream, step: Callable[..., None] = predict_and_learn
) -> list[float]:
    """The seconds that each row takes."""
    times = []
    for x, y in rows:
        start = time.perf_counter()
        step(model, x, y)
        times.append(time.perf_counter() - start)
    return times


def race(*jobs: Job, turns: int = 20) -> list[np.ndarray]:
    """The step times of each job."""
    times: list[list[float]] = [[] for _ in jobs]
    for turn in range(turns):
        for own, (model, rows, step) in zip(times, jobs, strict=True):
            part = rows[len(rows) * turn // turns : len(rows) * (turn + 1) // turns]
            own += steps(model, part, step)
    return [np.array(own) for own in times]


def arf() -> Job:
    """The yardstick: an ARF step is the mean over these rows."""
    return Job(preprocessing.StandardScaler() | forest.ARFRegressor(seed=1), data.friedman())


def paper_on_canada() -> Job:
    TPMoERegressor(n_jobs=1).learn_one({}, 0.0)  # loads the compiled code
    return Job(TPMoERegressor.paper(seed=1, n_jobs=1), table1.load("canada"))


def steady(
    rows: data.Stream,
    skip: int = FULL,
    step: Callable[..., None] = predict_and_learn,
    **options: Any,
) -> Job:
    """A model that has learnt the first `skip` rows."""
    model = TPMoERegressor(**{"seed": 1, "n_jobs": 1, **options})
    steps(model, rows[:skip], step)
    return Job(model, rows[skip:], step)


def one_feature(n: int = FULL + 2000) -> data.Stream:
    """A seasonal series: the costliest kind."""
    return data.as_series(data.sine(1, n))


def wide(n_features: int, n: int = FULL + 2000) -> data.Stream:
    """Friedman's function of five features, beside idle ones."""
    rng = np.random.default_rng(1)
    x = rng.random((n, n_features))
    a, b, c, d, e = x.T[:5]
    y = 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e + rng.normal(size=n)
    return [(dict(enumerate(row)), own) for row, own in zip(x.tolist(), y.tolist(), strict=True)]


#: What is compared with an ARF step.
CASES: dict[str, Callable[[], Job]] = {
    "1 feature": lambda: steady(one_feature()),
    "1 feature, with the interval": lambda: steady(one_feature(), step=with_interval),
    "10 features": lambda: steady(data.friedman(FULL + 2000)),
    "40 features": lambda: steady(wide(40)),
    "`.paper()` on Canada": paper_on_canada,
    "`to_bytes` + `from_bytes`, 10 features": lambda: steady(data.friedman(FULL + 200))._replace(
        step=store_and_load
    ),
}


def _fresh_process(setup: str, timed: str, **environment: str) -> float:
    code = f"import time; {setup}; t = time.perf_counter(); {timed}; print(time.perf_counter() - t)"
    output = subprocess.check_output([sys.executable, "-c", code], env=os.environ | environment)
    return float(output)


def first_prediction() -> float:
    """Seconds from `import river.base` to a first prediction, with a warm cache."""
    timed = "from river_tpmoe import TPMoERegressor; TPMoERegressor().predict_one({'t': 0})"
    return float(np.median([_fresh_process("import river.base", timed) for _ in range(5)]))


def compilation() -> float:
    """Seconds to compile everything, with a cold cache."""
    with tempfile.TemporaryDirectory() as cache:
        setup = "from river_tpmoe.compilation import compile_all"
        return _fresh_process(setup, "compile_all()", NUMBA_CACHE_DIR=cache)
