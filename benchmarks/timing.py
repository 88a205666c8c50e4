"""Timing of predict + learn. Models are timed in turns, since a machine's speed wanders."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from typing import Any, NamedTuple

import numpy as np
from river import forest, preprocessing

from benchmarks import data, table1
from river_tpmoe import TPMoERegressor


class Job(NamedTuple):
    """A model, and the rows to time it on."""

    model: Any
    rows: data.Stream


def steps(model: Any, rows: data.Stream) -> list[float]:
    """The seconds that each row takes."""
    times = []
    for x, y in rows:
        start = time.perf_counter()
        model.predict_one(x)
        model.learn_one(x, y)
        times.append(time.perf_counter() - start)
    return times


def race(*jobs: Job, turns: int = 20) -> list[np.ndarray]:
    """The step times of each job."""
    times: list[list[float]] = [[] for _ in jobs]
    for turn in range(turns):
        for own, (model, rows) in zip(times, jobs, strict=True):
            own += steps(model, rows[len(rows) * turn // turns : len(rows) * (turn + 1) // turns])
    return [np.array(own) for own in times]


def arf() -> Job:
    """The yardstick: an ARF step is the mean over these rows."""
    return Job(preprocessing.StandardScaler() | forest.ARFRegressor(seed=1), data.friedman())


def paper_on_canada() -> Job:
    TPMoERegressor(n_jobs=1).learn_one({}, 0.0)  # loads the compiled code
    return Job(TPMoERegressor.paper(seed=1, n_jobs=1), table1.load("canada"))


def steady(rows: data.Stream, skip: int = 1100, **options: Any) -> Job:
    """A model past its young, more often measured, stage."""
    model = TPMoERegressor(**{"seed": 1, "n_jobs": 1, **options})
    steps(model, rows[:skip])
    return Job(model, rows[skip:])


def one_feature(n: int = 3100) -> data.Stream:
    """A seasonal series: the costliest kind."""
    return data.as_series(data.sine(1, n))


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
