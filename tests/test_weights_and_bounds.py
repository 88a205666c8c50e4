import math

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from river import evaluate, metrics, preprocessing

import river_tpmoe
from river_tpmoe import StudentTMixture, TPMoEForecaster, TPMoERegressor
from tests import streams


def small(**options):
    return TPMoERegressor(seed=1, n_particles=8, **options)


def test_a_row_of_weight_0_teaches_nothing():
    stream = streams.regression(60)
    rows = [r for x, y in stream for r in (({**x, "junk": "a"}, 1e6, {"w": 0}), (x, y, {"w": 1}))]
    model = small()
    evaluate.progressive_val_score(rows, model, metrics.MAE())
    assert model.to_bytes() == streams.learn(small(), stream).to_bytes()


@pytest.mark.parametrize("memory", [4096, 0])
def test_a_heavier_row_is_more_precise(memory):
    rng = np.random.default_rng(0)
    rows = []
    for x in rng.normal(size=500).tolist():
        sd = 0.05 if rng.random() < 0.2 else 1.0
        rows.append(({"x": x}, math.sin(x) + rng.normal(0, sd), sd**-2))
    misses = {}
    for weighted in (True, False):
        model, errors = small(memory=memory), []
        for x, y, w in rows:
            errors.append(model.predict_one(x) - math.sin(x["x"]))
            model.learn_one(x, y, w if weighted else 1.0)
        misses[weighted] = np.median(np.abs(errors[250:]))
        assert 3 < model.predict_one({"x": 0.0}, with_interval=True).width < 5.5  # for weight 1
    assert misses[True] < 0.6 * misses[False]


@pytest.mark.parametrize("w", [1e-3, 500])
def test_equal_weights_are_no_weights(w):
    stream, model = streams.regression(150), small()
    for x, y in stream:
        model.learn_one(x, y, w)
    found, expected = (m.predict_dist_one(x) for m in (model, streams.learn(small(), stream)))
    assert (found.mean, found.var) == pytest.approx((expected.mean, expected.var))


@pytest.mark.parametrize(
    ("w", "error"),
    [
        (-1, ValueError),
        (math.nan, ValueError),
        (math.inf, ValueError),
        ("1", TypeError),
        (None, TypeError),
    ],
)
def test_a_bad_weight_is_named_and_changes_nothing(w, error):
    model = streams.learn(small(), streams.regression(20))
    before = model.to_bytes()
    with pytest.raises(error, match="weight w"):
        model.learn_one({"new": 1}, 1.0, w)
    with pytest.raises(error, match="row 1: the weight w"):
        model.learn_many(pd.DataFrame({"x0": [1, 2]}), pd.Series([1, 2]), w=[1, w])
    assert model.to_bytes() == before


@pytest.mark.parametrize(
    "w",
    [2, pd.Series([0, 1, 2.5, 1] * 10), np.arange(40), pa.chunked_array([[1, 2.5]] * 20)],
    ids=type,
)
def test_weights_of_a_batch_through_a_pipeline(w):
    rows, y = zip(*streams.regression(40), strict=True)
    many, one = small(), small()
    many.learn_many(pd.DataFrame(rows), pd.Series(y), w=w)
    pipeline = preprocessing.StandardScaler(with_std=False) | small()
    for x, target, weight in zip(rows, y, np.broadcast_to(w, 40), strict=True):
        one.learn_one(x, target, w=weight)
        pipeline.learn_one(x, target, w=weight)
    assert many.to_bytes() == one.to_bytes()
    assert pipeline["TPMoERegressor"].n_samples == np.count_nonzero(np.broadcast_to(w, 40))


def test_the_distribution_passes_through_a_pipeline():
    pipeline = streams.learn(preprocessing.StandardScaler() | small(), streams.regression(50))
    dist = pipeline.predict_one({"x0": 1.0}, with_dist=True)
    assert isinstance(dist, StudentTMixture)
    assert dist.mean == pytest.approx(pipeline.predict_one({"x0": 1.0}))
    with pytest.raises(ValueError, match="not both"):
        pipeline.predict_one({}, with_dist=True, with_interval=True)


def saturating(n):
    return np.clip(
        0.5 + np.sin(np.arange(n) / 4) + np.random.default_rng(0).normal(0, 0.1, n), 0, 1
    )


@pytest.mark.parametrize("bounds", [(0, None), (None, 1), (0, 1)])
def test_nothing_lies_outside_the_bounds(bounds):
    low, high = bounds[0] if bounds[0] is not None else -np.inf, bounds[1] or np.inf
    model, atoms = small(bounds=bounds), []
    for x, y in streams.series(saturating(200)):
        dist = model.predict_dist_one(x)
        assert dist.mean == model.predict_one(x)
        for value in (dist.mean, dist.quantile(0.001), dist.quantile(0.999), dist.sample()):
            assert low <= value <= high
        assert math.isfinite(dist.logpdf(y) + dist.crps(y))
        atoms += [dist(y)] if y in bounds else []
        model.learn_one(x, y)
    assert np.median(atoms[20:]) > 0.3


def test_bounds_hold_for_forecasts_and_survive_a_checkpoint():
    forecaster = TPMoEForecaster(regressor=small(bounds=(0, None)))
    for y in np.linspace(30, 1, 30):
        forecaster.learn_one(y)
    forecast = river_tpmoe.from_bytes(forecaster.to_bytes()).forecast(10)
    assert 0 <= min(forecast) <= forecast[-1] < 0.5


def test_a_target_outside_the_bounds_is_named_and_changes_nothing():
    model = streams.learn(small(bounds=(0, 1)), streams.series(saturating(20)))
    before = model.to_bytes()
    with pytest.raises(ValueError, match=r"target y is -0.5, outside bounds=\(0, 1\)"):
        model.learn_one({"t": 20}, -0.5)
    with pytest.raises(ValueError, match="row 1: the target y is 2.0"):
        model.learn_many(pd.DataFrame({"t": [20, 21]}), pd.Series([1.0, 2.0]))
    assert model.to_bytes() == before


def test_faint_rows_make_no_season():
    rng, model = np.random.default_rng(0), TPMoERegressor(seed=1, n_particles=4)
    for i in range(410):
        faint = i % 20 == 10
        model.learn_one({}, rng.normal() + 1000 * faint, 1e-6 if faint else 1)
    assert model.predict_one({}, with_interval=True).width < 6


@pytest.mark.parametrize("w", [{0: 1.0, 1: 2.0}, np.ones((2, 1))])
def test_weights_that_are_not_in_a_row_are_refused(w):
    with pytest.raises(TypeError, match="w must be a number, or one for each row"):
        TPMoERegressor().learn_many(pd.DataFrame({"a": [1, 2]}), pd.Series([1, 2]), w=w)


def test_bounds_in_an_array_survive_a_checkpoint():
    model = river_tpmoe.from_bytes(TPMoERegressor(bounds=np.array([0, np.inf])).to_bytes())
    assert model.predict_one({}, with_interval=True).lower == 0
