"""River's own checks, and the wrappers that River users put a regressor in."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from river import (
    bandit,
    checks,
    compat,
    conf,
    datasets,
    ensemble,
    evaluate,
    metrics,
    model_selection,
    preprocessing,
    time_series,
)

from river_tpmoe import GPMoERegressor, TPMoEAnomalyDetector, TPMoEForecaster, TPMoERegressor
from tests import streams

ESTIMATORS = {
    "default": TPMoERegressor(),
    "paper": TPMoERegressor.paper(n_particles=10),
    "gaussian": GPMoERegressor.paper(n_particles=10, seed=1),
    "forecaster": TPMoEForecaster(),
    "detector": TPMoEAnomalyDetector(regressor=TPMoERegressor(n_particles=4)),
    "incidents": TPMoEAnomalyDetector(kind="incident"),
}


@pytest.mark.parametrize(
    ("model", "check"),
    [
        pytest.param(model, check, id=f"{name}-{check.__name__}")
        for name, model in ESTIMATORS.items()
        for check in checks.yield_checks(model)
    ],
)
def test_check_estimator(model, check):
    assert not model._unit_test_skips()
    check(model.clone())


@pytest.mark.parametrize("name", ["default", "paper", "gaussian"])
@pytest.mark.parametrize(
    "check",
    [
        checks.common.check_learn_many_matches_learn_one,
        checks.common.check_predict_many_matches_predict_one,
    ],
)
def test_rivers_mini_batch_checks(name, check):
    """River 0.27 yields them only for a class that 0.28 lacks."""
    check(ESTIMATORS[name].clone({"seed": 1}), dataset=datasets.TrumpApproval().take(60))


def small(seed=1, **options):
    return TPMoERegressor(seed=seed, n_particles=8, **options)


WRAPPERS = {
    "pipeline": lambda: preprocessing.StandardScaler() | small(),
    "target scaler": lambda: preprocessing.TargetStandardScaler(small()),
    "jackknife": lambda: conf.RegressionJackknife(small()),
    "bagging": lambda: ensemble.BaggingRegressor(small(), n_models=3, seed=1),
    "greedy": lambda: model_selection.GreedyRegressor([small(), small(window=32)]),
    "halving": lambda: model_selection.SuccessiveHalvingRegressor(
        [small(), small(window=32)], metrics.MAE(), budget=200
    ),
    "bandit": lambda: model_selection.BanditRegressor(
        [small(), small(window=32)], metrics.MAE(), bandit.EpsilonGreedy(0.1, burn_in=40, seed=1)
    ),
}


@pytest.mark.parametrize("name", WRAPPERS)
def test_it_learns_inside(name):
    stream = streams.regression(260)
    model = pickle.loads(pickle.dumps(streams.learn(WRAPPERS[name](), stream[:200])))
    assert evaluate.progressive_val_score(stream[200:], model, metrics.RMSE()).get() < 0.6


def test_the_interval_passes_through_a_pipeline():
    pipeline = streams.learn(WRAPPERS["pipeline"](), streams.regression(150))
    interval = pipeline.predict_one({"x0": 1.0, "x1": 0.0, "x2": 0.0}, with_interval=True)
    assert isinstance(interval, conf.Interval)
    assert 2.0 in interval
    assert interval.width < 1.5


def test_with_delay_the_clock_says_how_far_ahead_a_prediction_is():
    start, hour = datetime.datetime(2024, 1, 1), datetime.timedelta(hours=1)
    stream = [({"at": start + i * hour}, y) for i, y in enumerate(streams.noisy_sine(500).tolist())]
    score = evaluate.progressive_val_score(
        stream, TPMoERegressor(seed=1), metrics.MAE(), moment="at", delay=10 * hour
    )
    assert score.get() < 0.35  # the value of ten hours ago is off by 0.6


def test_snarimax():
    model = time_series.SNARIMAX(p=2, d=0, q=0, regressor=small())
    *past, following = streams.noisy_sine(200).tolist()
    for y in past:
        model.learn_one(y)
    assert model.forecast(3)[0] == pytest.approx(following, abs=0.4)


@pytest.mark.parametrize("as_frame", [False, True])
def test_scikit_learn(as_frame):
    rows, y = zip(*streams.regression(200), strict=True)
    X = pd.DataFrame(rows) if as_frame else pd.DataFrame(rows).to_numpy()
    model = compat.convert_river_to_sklearn(small()).fit(X[:150], y[:150])
    assert model.score(X[150:], y[150:]) > 0.95


@pytest.mark.parametrize(
    ("dataset", "ratio"), [(datasets.WaterFlow(), 1.2), (datasets.AirlinePassengers(), 0.4)]
)
def test_datasets_with_dates_run_as_they_are(dataset, ratio):
    stream = list(dataset)
    errors = streams.errors(TPMoERegressor(seed=1), stream)[10:]
    assert np.mean(errors**2) < ratio * np.mean(np.diff([y for _, y in stream])[9:] ** 2)


def test_mini_batches_equal_single_rows():
    stream = [
        (
            {
                **x,
                "at": pd.Timestamp("2024-01-01") + pd.Timedelta(days=i),
                "n": None if i % 5 else i,
            },
            y,
        )
        for i, (x, y) in enumerate(streams.regression(40))
    ]
    X = pd.DataFrame([x for x, _ in stream], index=range(100, 140)).astype({"n": "Int64"})
    many, one = small(), streams.learn(small(), stream)
    many.learn_many(X, pd.Series([y for _, y in stream]))
    predictions = many.predict_many(X)
    assert predictions.index.equals(X.index)
    assert predictions.tolist() == [one.predict_one(x) for x, _ in stream]


@pytest.mark.parametrize(
    ("column", "targets", "message"),
    [
        ([1.0, 2.0, np.inf], [1.0, 2.0, 3.0], "row 2: feature 'a'"),
        ([1.0, 2.0, 3.0], [1.0, np.nan, 3.0], "row 1: the target"),
        ([1.0, 2.0, 3.0], [1.0, 2.0], "3 rows but y has 2"),
    ],
)
def test_a_bad_batch_is_not_learnt_at_all(column, targets, message):
    model = small()
    with pytest.raises(ValueError, match=message):
        model.learn_many(pd.DataFrame({"a": column}), pd.Series(targets))
    assert model.n_samples == 0
