"""Checkpoints and pickles of the real estimators."""

import copy
import datetime as dt
import enum
import itertools
import math
import pickle

import numpy as np
import pytest

import river_tpmoe
from river_tpmoe import (
    CheckpointError,
    GPMoERegressor,
    TPMoEAnomalyDetector,
    TPMoEForecaster,
    TPMoERegressor,
)
from river_tpmoe.inputs.smoothers import storage as smoothers

ESTIMATORS = {
    "default": TPMoERegressor,
    "paper": TPMoERegressor.paper,
    "gaussian": GPMoERegressor.paper,
    "forecaster": lambda **options: TPMoEForecaster(regressor=TPMoERegressor(**options)),
    "detector": lambda seed, **_: TPMoEAnomalyDetector(seed=seed),
    "incidents": lambda seed, **_: TPMoEAnomalyDetector(seed=seed, kind="incident"),
}


class Sensor(enum.Enum):
    LOAD = 1


class Counting(TPMoERegressor):
    __slots__ = ("unit",)

    def __init__(self, step=1, seed=None):
        super().__init__(n_particles=8, seed=seed)
        self.step, self.unit, self._count = step, "kW", 0

    def learn_one(self, x, y):
        self._count += self.step
        super().learn_one(x, y)


def feed(model, steps, keys=("t",)):
    """Learn a noisy sine, and return what the model said before each row."""
    outputs = []
    for t in steps:
        x = {key: math.sin(t / 30 + i) for i, key in enumerate(keys)}
        y = math.sin(t / 5) + 0.1 * math.sin(t * t)
        if isinstance(model, TPMoEForecaster):
            outputs.extend(model.forecast(2))
            model.learn_one(y)
            continue
        is_detector = isinstance(model, TPMoEAnomalyDetector)
        outputs.append(model.score_one(x, y) if is_detector else model.predict_one(x))
        model.learn_one(x, y)
    return outputs


@pytest.mark.parametrize("n_rows", [0, 1, 70])
@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_copy_continues_as_the_original_does(tmp_path, name, n_rows):
    model = ESTIMATORS[name](n_particles=8, seed=1)
    feed(model, range(n_rows))
    model.save(tmp_path / "model.tpmoe")
    data = model.to_bytes()
    assert (tmp_path / "model.tpmoe").read_bytes() == data
    copies = [
        river_tpmoe.load(tmp_path / "model.tpmoe"),
        pickle.loads(pickle.dumps(model)),
        copy.deepcopy(model),
    ]
    later = range(n_rows, n_rows + 20)
    expected = feed(model, later)
    for other in copies:
        assert (type(other), repr(other)) == (type(model), repr(model))
        assert other.to_bytes() == data
        assert feed(other, later) == pytest.approx(expected, abs=1e-8)


def test_a_young_model_is_small_and_resumes_at_every_size():
    model, resumed, sizes = TPMoERegressor(seed=1), TPMoERegressor(seed=1), []
    for t in range(140):
        assert feed(resumed, [t]) == feed(model, [t])
        resumed = river_tpmoe.from_bytes(resumed.to_bytes())
        sizes.append(model._raw_memory_usage)
    assert sizes[5] < sizes[-1] / 4


def test_smoothers_that_are_too_large_to_store_are_derived_again(monkeypatch):
    model = TPMoERegressor(seed=1)
    feed(model, range(200))
    whole = model.to_bytes()
    monkeypatch.setattr(smoothers, "_MOST_BYTES", 0)
    assert len(model.to_bytes()) < len(whole)
    resumed = river_tpmoe.from_bytes(model.to_bytes())
    assert feed(resumed, range(200, 230)) == feed(model, range(200, 230))


def test_an_unseeded_model_resumes_its_own_random_stream():
    model = TPMoERegressor(n_particles=8)
    feed(model, range(20))
    resumed = river_tpmoe.from_bytes(model.to_bytes())
    assert feed(resumed, range(20, 40)) == pytest.approx(feed(model, range(20, 40)), abs=1e-8)


def test_feature_keys_of_mixed_types_are_found_again():
    keys = ["t", 3, ("lag", 1), None, b"raw", dt.date(2024, 2, 29), np.int64(9), frozenset("ab")]
    model = TPMoERegressor(n_particles=8, seed=1)
    feed(model, range(20), keys)
    resumed = river_tpmoe.from_bytes(model.to_bytes())
    expected = feed(model, range(20, 30), keys)
    assert feed(resumed, range(20, 30), keys) == pytest.approx(expected, abs=1e-8)


def test_a_key_that_is_not_plain_data_pickles_and_spares_the_previous_file(tmp_path):
    model, path = TPMoERegressor(n_particles=8, seed=1), tmp_path / "model.tpmoe"
    model.save(path)
    feed(model, range(20), [Sensor.LOAD])
    with pytest.raises(CheckpointError, match="Sensor.LOAD"):
        model.save(path)
    assert river_tpmoe.load(path).n_samples == 0
    copies = pickle.loads(pickle.dumps(model)), copy.deepcopy(model)
    expected = feed(model, range(20, 30), [Sensor.LOAD])
    for other in copies:
        assert feed(other, range(20, 30), [Sensor.LOAD]) == pytest.approx(expected, abs=1e-8)


def test_a_subclass_is_copied_as_itself_and_refused_a_checkpoint():
    model = Counting(step=2, seed=1)
    feed(model, range(10))
    copies = pickle.loads(pickle.dumps(model)), copy.deepcopy(model)
    expected = feed(model, range(10, 20))
    for other in copies:
        assert (type(other), other.step, other.unit, other._count) == (Counting, 2, "kW", 20)
        assert feed(other, range(10, 20)) == pytest.approx(expected, abs=1e-8)
    with pytest.raises(CheckpointError, match="Counting is a subclass.*use pickle"):
        model.to_bytes()


def test_a_subclass_inside_a_forecaster_is_treated_the_same():
    model = TPMoEForecaster(regressor=Counting(seed=1))
    feed(model, range(10))
    other = pickle.loads(pickle.dumps(model))
    assert feed(other, range(10, 20)) == pytest.approx(feed(model, range(10, 20)), abs=1e-8)
    assert (type(other.regressor), other.regressor._count) == (Counting, 20)
    with pytest.raises(CheckpointError, match="Counting is a subclass"):
        model.to_bytes()


def test_an_attribute_set_on_a_model_is_pickled():
    model = TPMoERegressor(n_particles=8)
    model.tags = {"site": "north", "model": model}
    other = pickle.loads(pickle.dumps(model))
    assert other.tags == {"site": "north", "model": other}


def test_ten_features_and_a_long_stream_fit_in_500_kb():
    model, rng = TPMoERegressor(seed=1), np.random.default_rng(0)
    sizes = []
    for t, row in enumerate(rng.normal(size=(2000, 11)).tolist()):
        model.learn_one(dict(enumerate(row[:10])), row[0] * row[1] + row[10] + 9 * (t // 200 % 3))
        if t % 250 == 249:
            sizes.append(len(model.to_bytes()))
    assert max(sizes) <= 500_000


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_missing_or_misshapen_array_under_a_valid_checksum_is_refused(name):
    model = ESTIMATORS[name](n_particles=8, seed=1)
    feed(model, range(20))
    good = model._snapshot()
    assert good.arrays
    for key, array in good.arrays.items():
        others = {other: value for other, value in good.arrays.items() if other != key}
        for arrays in others, {**others, key: np.stack([array, array], axis=-1)}:
            model._snapshot = lambda arrays=arrays: good._replace(arrays=arrays)
            data = model.to_bytes()
            with pytest.raises(CheckpointError, match="content is invalid"):
                river_tpmoe.from_bytes(data)


@pytest.mark.parametrize("name", ["default", "paper"])
def test_an_index_out_of_range_never_reaches_compiled_code(name):
    model, rng = ESTIMATORS[name](n_particles=8, seed=1), np.random.default_rng(0)
    feed(model, range(20))
    good = model._snapshot()
    keys = ["inputs/measured", *(f"particle filter/{key}" for key in ("step", "slots", "ages"))]
    for key, wrong in itertools.product(keys, [-1000, 30_000]):
        array = good.arrays[key].copy()
        array.flat[rng.integers(array.size)] = wrong
        bad = good._replace(arrays={**good.arrays, key: array})
        model._snapshot = lambda bad=bad: bad
        data = model.to_bytes()
        with pytest.raises(CheckpointError, match="content is invalid"):
            river_tpmoe.from_bytes(data)
