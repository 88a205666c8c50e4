"""What released versions stored must keep opening. The files in stored/ are never regenerated."""

import json
import math
import pathlib
import pickle

import pytest

import river_tpmoe

STORED = pathlib.Path(__file__).parent / "stored"
EXPECTED = json.loads((STORED / "expected.json").read_text())
X = {"x0": 0.5, "x1": -0.5, "t": 130}


@pytest.mark.parametrize("name", EXPECTED)
def test_it_opens_whole_and_goes_on(name):
    path, expected = STORED / name, EXPECTED[name]
    model = river_tpmoe.load(path) if path.suffix == ".tpmoe" else pickle.loads(path.read_bytes())
    assert type(model) is getattr(river_tpmoe, expected["kind"])
    regressor = getattr(model, "regressor", model)
    assert regressor.n_samples == expected["n_samples"]
    dist = regressor.predict_dist_one(X)
    assert (dist.mean, dist.quantile(0.975)) == pytest.approx((expected["mean"], expected["upper"]))
    regressor.learn_one(X, 1.0)
    assert math.isfinite(regressor.predict_one(X))


@pytest.mark.parametrize("kind", [-1, 3])
def test_a_kind_of_surprise_that_does_not_exist_is_refused(kind):
    model = river_tpmoe.load(STORED / "v1-regressor.tpmoe")
    model._state.learner.filter.state.swarm.particles["habits"]["kind"] = kind
    with pytest.raises(river_tpmoe.CheckpointError, match="habits"):
        river_tpmoe.from_bytes(model.to_bytes())
