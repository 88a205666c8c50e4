"""The detector and the forecaster behind a pipeline's steps, and grids of options."""

import math
import statistics

import pytest
from river import anomaly, preprocessing, utils

from river_tpmoe import (
    KeyedForecaster,
    TPMoEAnomalyDetector,
    TPMoEForecaster,
    TPMoERegressor,
    from_bytes,
)

ROWS = [({"a": 100 + 10 * math.sin(t)}, math.sin(t) + math.cos(7 * t) / 10) for t in range(120)]


@pytest.mark.parametrize("kind", ["point", "incident"])
def test_a_detector_scores_behind_a_scaler(kind):
    scaler, detector = preprocessing.StandardScaler(), TPMoEAnomalyDetector(kind=kind, seed=1)
    pipeline = scaler.clone() | detector.clone()
    scores = []
    for x, y in ROWS:
        scores.append(pipeline.score_one(x, y=y))
        assert scores[-1] == detector.score_one(scaler.transform_one(x), y)
        pipeline.learn_one(x, y)
        scaler.learn_one(x)
        detector.learn_one(scaler.transform_one(x), y)
    assert statistics.median(scores) < 0.9 < pipeline.score_one({"a": 100}, y=500)


def test_a_filter_around_a_detector_scores_behind_a_scaler():
    gate = anomaly.QuantileFilter(TPMoEAnomalyDetector(seed=1), 0.9, protect_anomaly_detector=False)
    pipeline = preprocessing.StandardScaler() | gate
    for x, y in ROWS:
        pipeline.learn_one(x, y)
    assert gate.classify(pipeline.score_one({"a": 100}, y=500))


@pytest.mark.parametrize("kind", [TPMoEForecaster, TPMoEAnomalyDetector, KeyedForecaster])
def test_a_pipeline_as_the_regressor_is_told_where_its_steps_go(kind):
    with pytest.raises(TypeError, match="put a pipeline's steps in front"):
        kind(regressor=preprocessing.StandardScaler() | TPMoERegressor())


def test_a_misspelt_keyword_is_refused():
    pipeline = preprocessing.StandardScaler() | TPMoEAnomalyDetector()
    with pytest.raises(TypeError, match="unexpected keyword argument 'wieght'"):
        pipeline.score_one({"a": 1}, y=1, wieght=2)


def test_a_forecaster_forecasts_behind_a_scaler():
    pipeline = preprocessing.StandardScaler() | TPMoEForecaster(seed=1)
    for x, y in ROWS[:-2]:
        pipeline.learn_one(x, y)
    xs, ys = zip(*ROWS[-2:], strict=True)
    assert pipeline.forecast(2, list(xs)) == pytest.approx(ys, abs=0.5)


GRID = {"bounds": [[0, None], [None, -5]], "kernels": [["rbf"], ["rbf", "matern32"]]}


@pytest.mark.parametrize(
    ("host", "grid", "regressor_of"),
    [
        (TPMoERegressor(), GRID, lambda model: model),
        (
            preprocessing.StandardScaler() | TPMoERegressor(),
            {"TPMoERegressor": GRID},
            lambda p: p[-1],
        ),
        (TPMoEForecaster(), {"regressor": (TPMoERegressor, GRID)}, lambda model: model.regressor),
    ],
    ids=["alone", "pipeline", "forecaster"],
)
def test_a_grid_takes_lists_for_options_that_are_tuples(host, grid, regressor_of):
    models = [regressor_of(each) for each in utils.expand_param_grid(host, grid)]
    found = [(list(model.bounds), list(model.kernels)) for model in models]
    assert found == [(bounds, kernels) for bounds in GRID["bounds"] for kernels in GRID["kernels"]]
    for model, y in zip(models, [1, 1, -6, -6], strict=True):
        model.learn_one({"a": 1}, y)
        with pytest.raises(ValueError, match="outside bounds"):
            from_bytes(model.to_bytes()).learn_one({"a": 1}, -y)
