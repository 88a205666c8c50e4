"""Record the states that `record.py` lacks: `python -m tests.stored.record_more OUT.zip`.

tests/test_stored_models.py opens every such archive in this folder. Beside each
checkpoint is what the model had learnt, and how well it went on.
Only public methods are used.
"""

import ast
import json
import statistics
import sys
import zipfile
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from river_tpmoe import GPMoERegressor, TPMoEAnomalyDetector, TPMoEForecaster, TPMoERegressor
from tests.stored import more_streams as streams
from tests.stored.record import regressor_of

NEXT_ROWS, PAPER_ROWS, HORIZON = 300, 20, 12


class Case(NamedTuple):
    """A model, the rows that it learns and those that follow, and rows to ask it about."""

    make: Callable
    past: list
    following: list
    probes: list


def _case(make, rows, probes=None, n_following=NEXT_ROWS):
    past, following = rows[:-n_following], rows[-n_following:]
    return Case(make, past, following, probes or [x for x, _ in following[:1]])


def _wrapped(kind):
    return lambda: kind(regressor=_default())


_default = partial(TPMoERegressor, seed=1)
# The last flag is 4,400 rows old, so only the memory's room for rare rows can still have one.
_FLAGGED = streams.rare_flag(5200 + NEXT_ROWS, quiet=range(800, 5200))
_PRODUCTS = streams.products(1000 + NEXT_ROWS)
_STORES = streams.stores(150 + NEXT_ROWS // 6)
_LEVELS = [
    {"product": product, "colour": colour, "size": size, "price": 3.0}
    for product in ("p0", "p1", "p4", "p10", "p30", "p59")  # the first three were seen only early
    for colour, size in (("green", "large"), ("blue", "small"))
]
_WAVE = streams.wave(80 + PAPER_ROWS)

CASES = {
    "turned-over": _case(_default, _FLAGGED, [{"a": 0.5, "b": 0.5, "flag": f} for f in (0, 1)]),
    "categories": _case(_default, _PRODUCTS, _LEVELS),
    "no-memory": _case(partial(_default, memory=0), _PRODUCTS, _LEVELS),
    "several-series": _case(_default, _STORES, [x for x, _ in _STORES[-NEXT_ROWS:][:6]]),
    "zoned-hours": _case(_default, streams.hourly(800 + NEXT_ROWS)),
    "mostly-zero": _case(_default, streams.rain(500 + NEXT_ROWS), [{"cloud": 0.1}, {"cloud": 0.9}]),
    **{f"rows-{n}": _case(_default, streams.line(n + NEXT_ROWS)) for n in (0, 1, 5)},
    "point-detector": _case(_wrapped(TPMoEAnomalyDetector), streams.line(200 + NEXT_ROWS)),
    "forecaster": _case(_wrapped(TPMoEForecaster), streams.monthly(144 + NEXT_ROWS)),
}
PAPER_CASES = {
    "paper": _case(partial(TPMoERegressor.paper, seed=1), _WAVE, n_following=PAPER_ROWS),
    "gaussian-paper": _case(partial(GPMoERegressor.paper, seed=1), _WAVE, n_following=PAPER_ROWS),
}


def summary(model):
    """What a model says that it has learnt. A line that `debug_one` leaves out is None."""
    regressor = regressor_of(model)
    lines = dict(
        line.split(": ", 1) for line in regressor.debug_one({}).split("\n") if ": " in line
    )
    return {
        "kind": type(model).__name__,
        "n_samples": regressor.n_samples,
        "features": sorted(ast.literal_eval(f"[{lines.get('Missing', '')}]")),
        **{label: lines.get(label) for label in ("Long memory", "Clock", "Series", "Period")},
    }


def prediction(model, x):
    """The mean, and the ends of the central 90% interval."""
    dist = regressor_of(model).predict_dist_one(x)
    return [dist.mean, dist.quantile(0.05), dist.quantile(0.95)]


def go_on(model, rows):
    """Predict each row, and then learn it."""
    found = []
    for x, y in rows:
        found.append(prediction(model, x))
        model.learn_one(x=x, y=y)
    return found


def scores(predictions, rows):
    pairs = list(zip(predictions, (y for _, y in rows), strict=True))
    return {
        "mse": statistics.fmean((mean - y) ** 2 for (mean, _, _), y in pairs),
        "coverage": statistics.fmean(low <= y <= high for (_, low, high), y in pairs),
    }


def forecast_mse(forecaster, rows):
    """Forecast 12 steps and then learn them, until the rows end."""
    squares = []
    for start in range(0, len(rows), HORIZON):
        ahead = rows[start : start + HORIZON]
        for forecast, (_, y) in zip(forecaster.forecast(HORIZON), ahead, strict=True):
            squares.append((forecast - y) ** 2)
            forecaster.learn_one(y)
    return statistics.fmean(squares)


def _trained(case):
    model = case.make()
    for x, y in case.past:
        model.learn_one(x=x, y=y)
    return model


def _record(name, case):
    """The checkpoint, and what is expected of it. The model that goes on was never reloaded."""
    model = _trained(case)
    data = model.to_bytes()
    expected = {"summary": summary(model), "probes": [prediction(model, x) for x in case.probes]}
    if isinstance(model, TPMoEAnomalyDetector):
        expected["anomaly_scores"] = [model.score_one(x, y) for x, y in case.following[:20]]
    if isinstance(model, TPMoEForecaster):
        expected["forecast"] = model.forecast(HORIZON)
        expected["forecast_mse"] = forecast_mse(_trained(case), case.following)
    predictions = go_on(model, case.following)
    if name in PAPER_CASES:
        expected["predictions"] = predictions
    return data, expected | scores(predictions, case.following)


def main(out):
    recorded = {name: _record(name, case) for name, case in (CASES | PAPER_CASES).items()}
    with zipfile.ZipFile(out, "x", zipfile.ZIP_DEFLATED) as archive:
        for name, (data, _) in recorded.items():
            archive.writestr(f"{name}.tpmoe", data)
        expected = {name: found for name, (_, found) in recorded.items()}
        archive.writestr("expected.json", json.dumps(expected, indent=1))


if __name__ == "__main__":
    main(*sys.argv[1:])
