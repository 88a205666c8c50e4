"""The peers' one-step scores. They are deterministic and slow, so they are kept on disk.

Peers get the target standardised with the whole stream's mean and deviation, which favours them,
and River's regressors get a `StandardScaler`. All scores are in those standardised units.
"""

from __future__ import annotations

import functools
import hashlib
import importlib.metadata
import json
import pathlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import skaters
from river import forest, linear_model, neighbors, preprocessing, tree

from benchmarks.data import Stream
from benchmarks.scoring import SEEDS, WARM_UP, predictions
from river_tpmoe.runtime.atomic import write_atomically

_CACHE = pathlib.Path(__file__).parent / ".cache"

RIVER: dict[str, Callable[[int], Any]] = {
    "linear": lambda seed: linear_model.LinearRegression(),
    "Bayesian linear": lambda seed: linear_model.BayesianLinearRegression(),
    "ARF": lambda seed: forest.ARFRegressor(seed=seed),
    "AMF": lambda seed: forest.AMFRegressor(seed=seed),
    "KNN": lambda seed: neighbors.KNNRegressor(engine=neighbors.SWINN(seed=seed)),
    "adaptive tree": lambda seed: tree.HoeffdingAdaptiveTreeRegressor(seed=seed),
}


def cached(
    function: Callable[..., Any], packages: Sequence[str] = ("river", "skaters")
) -> Callable[..., Any]:
    """Keep a result until the arguments, the function's file or a package's version changes."""

    @functools.wraps(function)
    def wrapper(*arguments: Any) -> Any:
        versions = [importlib.metadata.version(name) for name in packages]
        source = pathlib.Path(function.__code__.co_filename).read_text()
        key = hashlib.sha256(repr((function.__name__, source, versions, arguments)).encode())
        path = _CACHE / f"{key.hexdigest()[:24]}.json"
        if not path.exists():
            _CACHE.mkdir(exist_ok=True)
            write_atomically(path, json.dumps(function(*arguments)).encode())
        return json.loads(path.read_text())

    return wrapper


def standardised(stream: Stream) -> np.ndarray:
    """The targets, with mean 0 and variance 1."""
    targets = np.array([y for _, y in stream], dtype=float)
    return (targets - targets.mean()) / targets.std()


def last_value(stream: Stream, skip: int = WARM_UP) -> float:
    """The MSE of repeating the last target, after `skip` rows."""
    return float(np.mean(np.diff(standardised(stream))[skip - 1 :] ** 2))


@cached
def laplace(stream: Stream) -> dict[str, float]:
    """The MSE and mean log density of `skaters.laplace()`."""
    targets = standardised(stream).tolist()
    model, state, scores = skaters.laplace(), None, []
    for y, following in zip(targets[:-1], targets[1:], strict=True):
        (dist,), state = model(y, state)
        scores.append(((dist.mean - following) ** 2, dist.logpdf(following)))
    mse, log_density = np.mean(scores[WARM_UP - 1 :], axis=0)
    return {"mse": mse, "log_density": log_density}


def _river_mse(make: Callable[[int], Any], stream: Stream, seed: int) -> float:
    model, targets = preprocessing.StandardScaler() | make(seed), standardised(stream)
    rows = zip((x for x, _ in stream), targets.tolist(), strict=True)
    return float(np.mean((predictions(model, rows) - targets)[WARM_UP:] ** 2))


@cached
def regressors(stream: Stream) -> dict[str, float]:
    """The MSE of the last value and of each River regressor, as a mean over the seeds."""
    scores = {
        name: float(np.mean([_river_mse(make, stream, seed) for seed in SEEDS]))
        for name, make in RIVER.items()
    }
    return {"last value": last_value(stream), **scores}
