"""What released versions stored must keep opening. The files in stored/ are never regenerated.

The command line's state and Kafka's records are in `test_released.py` of cli/ and kafka/.
"""

import math

import pytest

import river_tpmoe
from river_tpmoe import datasets
from tests import stored
from tests.stored import streams

EXPECTED = stored.read("expected.json")
X = {"x0": 0.5, "x1": -0.5, "t": 130}


def opened(name):
    path = stored.FOLDER / name
    return river_tpmoe.load(path) if path.suffix == ".tpmoe" else stored.unpickle(path.read_bytes())


def check_goes_on(model, regressor, learnt, n_features):
    assert regressor.n_samples == learnt["n_samples"]
    assert stored.options(regressor, learnt["options"]) == learnt["options"]
    rows = streams.regression(learnt["n_samples"] + learnt["next_rows"], n_features)
    total = 0
    for x, y in rows[learnt["n_samples"] :]:
        total += (model.predict_one(x) - y) ** 2
        model.learn_one(x, y)
    assert total / learnt["next_rows"] < stored.MSE_ALLOWANCE * learnt["mse"]
    assert regressor.n_samples == len(rows)


@pytest.mark.parametrize("name", EXPECTED)
def test_it_opens_whole_and_goes_on(name):
    model, expected = opened(name), EXPECTED[name]
    assert type(model) is getattr(river_tpmoe, expected["kind"])
    regressor = getattr(model, "regressor", model)
    assert regressor.n_samples == expected["n_samples"]
    dist = regressor.predict_dist_one(X)
    mean, upper = expected["mean"], expected["upper"]
    if "paper" in name:
        assert (dist.mean, dist.quantile(0.975)) == pytest.approx((mean, upper), abs=1e-6)
    assert dist.mean == pytest.approx(mean, abs=(upper - mean) / 2)  # about a standard deviation
    assert 0.5 < (dist.quantile(0.975) - dist.mean) / (upper - mean) < 2
    regressor.learn_one(X, 1.0)
    assert math.isfinite(regressor.predict_one(X))


def test_a_pipeline_predicts_as_well_as_it_did():
    pipeline = opened("v1-pipeline.pickle")
    check_goes_on(pipeline, pipeline["TPMoERegressor"], stored.LEARNT["pipeline"], n_features=4)


def test_an_old_model_of_ten_features_predicts_as_well_as_it_did():
    model = opened("v1-ten-features.tpmoe")
    check_goes_on(model, model, stored.LEARNT["ten-features"], n_features=10)


def test_a_distribution_that_was_in_use_is_the_same_and_goes_on_sampling():
    dist, expected = opened("v1-distribution.pickle"), stored.LEARNT["distribution"]
    assert type(dist) is river_tpmoe.StudentTMixture
    interval = dist.interval(0.9)
    found = {
        "n_samples": dist.n_samples,
        "mean": dist.mean,
        "interval": [interval.lower, interval.upper],
        "logpdf": dist.logpdf(1),
        "crps": dist.crps(1),
        "next_samples": [dist.sample() for _ in range(3)],
    }
    assert found == {name: pytest.approx(value, rel=1e-5) for name, value in expected.items()}


def test_a_dataset_from_another_installation_reads_this_ones_file():
    nile = opened("v1-nile.pickle")
    assert type(nile) is datasets.Nile
    assert list(nile) == list(datasets.Nile())


def test_an_old_model_gains_the_long_memory_and_the_papers_does_not():
    model, n = opened("v1-ten-features.tpmoe"), stored.LEARNT["ten-features"]["n_samples"]
    for x, y in streams.regression(n + 8, 10)[n:]:
        model.learn_one(x, y)
    assert model.memory == 4096
    # Version 1 kept the features of the latest 639 rows.
    assert f"Long memory: {639 + 8} rows" in model.debug_one({})
    assert opened("v1-paper.tpmoe").memory == 0
