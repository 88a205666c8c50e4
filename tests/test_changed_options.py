"""A change of any option, made in any way, takes effect or is refused."""

import inspect
import math
import pickle

import pytest
from river import preprocessing

import river_tpmoe
from river_tpmoe import GPMoERegressor, TPMoEAnomalyDetector, TPMoEForecaster, TPMoERegressor
from river_tpmoe.options import PAPER

START = {"n_particles": 2, "seed": 1, "gate": "crp"}
OTHER = PAPER | {
    "n_particles": 3,
    "clock": None,
    "bounds": (-1.5, 1.5),
    "n_jobs": 1,
    "seed": 2,
    "gate": "sticky",
    "resample_below": 1.0,
    "noise_spread_prior": 1.0,
    "alpha_prior": 1.0,
    "input_prior": (1.0, 1.0, 1.0, 1.0),
}
OPTIONS = list(inspect.signature(TPMoERegressor).parameters)
MUTABLE = {"n_jobs", "bounds"}


def regressor(**options):
    return TPMoERegressor(**START | options)


HOSTS = {
    "regressor": regressor,
    "gaussian": lambda **options: GPMoERegressor(**START | options),
    "forecaster": lambda **options: TPMoEForecaster(regressor=regressor(**options)),
    "detector": lambda **options: TPMoEAnomalyDetector(regressor=regressor(**options)),
}


def taught(model, steps=range(4)):
    for t in steps:
        model.learn_one(x={"t": t}, y=math.sin(t))
    return model


def assign(model, name, value):
    is_own = name in model._get_params() and not (name == "seed" and has_regressor(model))
    setattr(model if is_own else model.regressor, name, value)
    return model


def clone(model, name, value):
    if has_regressor(model) and name in OPTIONS:
        name, value = "regressor", model.regressor.clone({name: value})
    return model.clone({name: value}, include_attributes=True)


def mutate(model, name, value):
    is_inner = has_regressor(model) and name in OPTIONS
    model.mutate({"regressor": {name: value}} if is_inner else {name: value})
    return model


def has_regressor(model):
    return getattr(model, "regressor", None) is not None


def assert_same(model, expected):
    """The first, a checkpoint of it and a pickle of it all go on as the second does."""
    copies = [model, river_tpmoe.from_bytes(model.to_bytes()), pickle.loads(pickle.dumps(model))]
    later = taught(expected, range(4, 7)).to_bytes()
    for each in copies:
        assert each._get_params() == expected._get_params()
        assert taught(each, range(4, 7)).to_bytes() == later


def assert_refused(way, model, name, value, error=ValueError):
    before = model._get_params(), model.to_bytes()
    with pytest.raises(error, match=name):
        way(model, name, value)
    assert (model._get_params(), model.to_bytes()) == before


@pytest.mark.parametrize("rows", [0, 4])
@pytest.mark.parametrize("way", [assign, clone, mutate])
@pytest.mark.parametrize("host", HOSTS)
def test_every_option_of_a_regressor(host, way, rows):
    make = HOSTS[host]
    trained = taught(make(), range(rows))
    for name in OPTIONS:
        if name in MUTABLE or not (rows or way is mutate):
            changed = way(taught(make(), range(rows)), name, OTHER[name])
            assert_same(changed, taught(make(**{name: OTHER[name]}), range(rows)))
        else:
            assert_refused(way, trained, name, OTHER[name])


@pytest.mark.parametrize("rows", [0, 4])
@pytest.mark.parametrize("way", [assign, clone, mutate])
@pytest.mark.parametrize("host", [TPMoEForecaster, TPMoEAnomalyDetector])
def test_every_option_of_a_wrapper(host, way, rows):
    for name in inspect.signature(host).parameters:
        other = {"regressor": GPMoERegressor(**START), "seed": 2, "kind": "incident"}[name]
        model = taught(host(seed=1), range(rows))
        if rows or way is mutate:
            assert_refused(way, model, name, other)
        else:
            expected = host(seed=1).clone({name: other})
            assert_same(way(model, name, other), expected)


@pytest.mark.parametrize("way", [assign, clone])
@pytest.mark.parametrize("host", HOSTS)
def test_a_value_that_is_no_change_is_taken(host, way):
    model = taught(HOSTS[host](memory=1000))
    model = way(model, "memory", int("1000"))
    model = way(way(model, "kernels", list(regressor().kernels)), "kernels", regressor().kernels)
    assert_same(model, taught(HOSTS[host](memory=1000)))


@pytest.mark.parametrize("way", [assign, clone, mutate])
def test_a_bad_value_is_refused_as_the_constructor_does(way):
    for name, value in {"n_jobs": 0, "bounds": (1, 0), "window": 1, "subsample": True}.items():
        assert_refused(way, regressor(gate="sticky"), name, value)
    assert_refused(way, TPMoEAnomalyDetector(), "kind", "other")
    assert_refused(way, TPMoEForecaster(), "seed", "one")
    assert_refused(way, HOSTS["forecaster"](), "regressor", "mine", TypeError)


def test_a_list_that_is_changed_in_place_and_assigned_again():
    model = regressor(kernels=["rbf"], bounds=[-2, 2])
    model.kernels += ["matern12"]
    model.bounds[1] = 3
    model.bounds = model.bounds
    assert model.to_bytes() == regressor(kernels=("rbf", "matern12"), bounds=(-2, 3)).to_bytes()


def test_a_wrapper_with_a_regressor_refuses_another_seed():
    assert_refused(setattr, HOSTS["forecaster"](), "seed", 2)


def test_a_wrapper_uses_the_very_regressor_that_is_assigned():
    forecaster, own = HOSTS["forecaster"](), taught(regressor())
    forecaster.regressor = own
    assert taught(forecaster, [4]).regressor is own
    assert own.n_samples == 5
    for way in (assign, clone, mutate):
        assert_refused(way, forecaster, "regressor", taught(regressor()))


def test_a_clone_may_change_options_that_depend_on_each_other():
    both = {"subsample": True, "gate": "crp"}
    assert_same(regressor(gate="sticky").clone(both, include_attributes=True), regressor(**both))


def test_new_bounds_hold_even_if_all_that_was_learnt_is_outside_them():
    model = taught(regressor(), range(60))
    unbounded = model.predict_one({"t": 60})
    model.bounds = (5, 6)
    assert 5 <= model.predict_dist_one({"t": 60}).quantile(0.01) <= model.predict_one({"t": 60}) < 6
    with pytest.raises(ValueError, match="outside bounds"):
        model.learn_one({"t": 60}, 0.0)
    model.bounds = None
    assert model.predict_one({"t": 60}) == unbounded


def test_an_unseeded_model_keeps_its_random_stream():
    model = taught(regressor(seed=None))
    other = model.clone({"n_jobs": 1}, include_attributes=True)
    assert taught(other).predict_one({}) == taught(model).predict_one({})


def test_through_a_pipeline():
    pipeline = taught(preprocessing.StandardScaler() | regressor())
    pipeline.mutate({"TPMoERegressor": {"bounds": (3, None)}})
    assert pipeline.predict_one({"t": 4}) >= 3
    with pytest.raises(ValueError, match="window cannot be changed"):
        pipeline.clone({"TPMoERegressor": {"window": 48}}, include_attributes=True)


class Small(TPMoERegressor):
    def __init__(self, window=8):
        super().__init__(n_particles=2, seed=1, window=window)
        self.window = window


class SmallDetector(TPMoEAnomalyDetector):
    def __init__(self):
        super().__init__(regressor=Small(), kind="incident")


def test_a_subclass_may_keep_an_option_itself_and_hide_the_others():
    wider = Small().clone({"window": 16}, include_attributes=True)
    assert pickle.dumps(wider) == pickle.dumps(Small(16))
    detector = taught(SmallDetector())
    other = taught(detector.clone(include_attributes=True))
    assert (detector.regressor.n_samples, other.regressor.n_samples) == (4, 8)
