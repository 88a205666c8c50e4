import inspect
import itertools
import math

import numpy as np
import pytest
from river import evaluate, metrics

import river_tpmoe
from river_tpmoe import GPMoERegressor, TPMoERegressor, datasets
from river_tpmoe.options import PAPER
from tests import streams

MAKERS = [TPMoERegressor, TPMoERegressor.paper, GPMoERegressor, GPMoERegressor.paper]


def standardised(dataset):
    y = np.array([y for _, y in dataset])
    t = np.arange(len(y))
    columns = (t - t.mean()) / t.std(), (y - y.mean()) / y.std()
    return [({"t": float(t)}, float(y)) for t, y in zip(*columns, strict=True)]


@pytest.mark.parametrize("kind", [TPMoERegressor, GPMoERegressor])
def test_the_main_job(kind):
    stream = standardised(datasets.Motorcycle())
    assert evaluate.progressive_val_score(stream, kind.paper(seed=1), metrics.MSE()).get() < 0.42


def test_paper_is_only_arguments():
    model = TPMoERegressor.paper(seed=1, window=20)
    assert model.clone()._get_params() == TPMoERegressor(**model._get_params())._get_params()
    assert (model.clone().n_particles, model.clone().window) == (100, 20)


def test_every_option_is_documented():
    for name in inspect.signature(TPMoERegressor).parameters:
        assert name in TPMoERegressor.__doc__.replace(",", " ").split()


@pytest.mark.parametrize("make", MAKERS)
def test_predicting_works_first_and_changes_nothing(make):
    curious, plain = make(seed=1, n_particles=8), make(seed=1, n_particles=8)
    assert curious.predict_one({"t": 0}) == 0
    assert math.isfinite(curious.predict_one({}, with_interval=True).width)
    for x, y in standardised(datasets.Nile()):
        curious.predict_dist_one({"t": 7.0, "unseen": 1}).sample()
        curious.debug_one({})
        curious.predict_one(x)
        curious.learn_one(x, y)
        plain.learn_one(x, y)
    assert streams.learnt_state(curious) == streams.learnt_state(plain)
    assert curious.predict_dist_one(x).mean == pytest.approx(plain.predict_one(x))


@pytest.mark.parametrize("name", PAPER)
@pytest.mark.parametrize("start", ["default", "paper"])
def test_each_option_can_be_changed_alone(start, name):
    defaults = TPMoERegressor()._get_params()
    options = {name: PAPER[name]} if start == "default" else {**PAPER, name: defaults[name]}
    options |= {"n_particles": 6, "seed": 1, "window": 12}
    if options.get("subsample") and options.get("gate") != "crp":
        options["gate" if name == "subsample" else "subsample"] = name == "subsample" and "crp"
    stream = [({"t": x["t"] / 40}, y) for x, y in streams.series(streams.noisy_sine(150))]
    model = streams.learn(TPMoERegressor(**options), stream[:100])
    resumed = river_tpmoe.from_bytes(model.to_bytes())
    errors = streams.errors(model, stream[100:])
    assert streams.rmse(errors) < 0.6
    assert (streams.errors(resumed, stream[100:]) == errors).all()


@pytest.mark.parametrize(
    "options",
    [
        {"window": None},
        {"window": 2},
        {"max_experts": 1},
        {"max_experts": None},
        {"n_particles": 1},
        {"period": 5000},
    ],
    ids=str,
)
def test_extreme_sizes(options):
    y = streams.noisy_sine(300)
    y[100:105] += 10 * np.array([1, -2, 4, -8, 16])
    model = TPMoERegressor(**{"seed": 1, "n_particles": 4, **options})
    assert streams.rmse(streams.errors(model, streams.series(y))[200:]) < 0.3
    assert river_tpmoe.from_bytes(model.to_bytes()).predict_one({}) == model.predict_one({})


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("n_particles", 0),
        ("n_particles", 2.5),
        ("n_particles", True),
        ("window", 1),
        ("period", "weekly"),
        ("period", 1),
        ("memory", -1),
        ("memory", None),
        ("bounds", (1, 1)),
        ("bounds", 0),
        ("n_jobs", 0),
        ("seed", "one"),
        ("kernels", ()),
        ("kernels", "rbf"),
        ("kernels", ("cubic",)),
        ("gate", "open"),
        ("drift", "yes"),
        ("subsample", True),
        ("move_rate", math.nan),
        ("resample_below", 1.5),
        ("noise_prior", (0.0, -1.0)),
        ("dof_prior", (2.0, 0.0)),
        ("alpha_prior", None),
        ("input_prior", (0.0, 1.0)),
    ],
)
def test_a_bad_option_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        TPMoERegressor(**{name: value})


def test_the_restaurant_can_have_a_limit():
    stream = standardised(datasets.Nile())
    model = streams.learn(TPMoERegressor.paper(seed=1, max_experts=2), stream)
    assert model.n_experts == 2 < len(set(model.assignments))


def test_the_seed_decides():
    def run(seed):
        return streams.learn(TPMoERegressor(seed=seed), streams.regression(20)).predict_one({})

    assert run(1) == run(np.int64(1))
    assert len({run(1), run(2), run(-1), run(None), run(None)}) == 5


def test_experts_and_assignments_describe_one_particle():
    model = TPMoERegressor.paper(seed=1)
    assert (model.n_experts, model.assignments, model.n_samples) == (0, [], 0)
    streams.learn(model, standardised(datasets.Motorcycle()))
    assert len(model.assignments) == model.n_samples == 94
    sizes = {label: model.assignments.count(label) for label in model.assignments}
    assert {expert.label: expert.n_samples for expert in model.experts} == sizes
    assert model.n_experts == len(sizes) > 1
    assert 1 <= model.effective_sample_size <= 100 + 1e-9


def test_experts_are_in_the_users_units():
    stream = [(x, 1000 * y) for x, y in streams.regression(400)]
    model = streams.learn(TPMoERegressor(seed=1), stream)
    expert = max(model.experts, key=lambda expert: expert.n_samples)
    assert 50 < expert.noise_sd < 200
    assert expert.length_scales["x1"] < expert.length_scales["x2"]


def test_debug_one():
    model = streams.learn(TPMoERegressor(seed=1), streams.series([1, 5, 2, 0, 0, 3, 9] * 12))
    text = model.debug_one({"t": 84})
    assert f"Prediction: {model.predict_one({'t': 84}):.5g}" in text
    assert "Clock: 't'" in text
    assert "Period: 7 " in text
    assert "Missing: 't'" in model.debug_one({})


def test_a_clone_with_attributes_goes_on_alone():
    stream = streams.regression(60)
    model = streams.learn(TPMoERegressor(seed=1), stream[:30])
    clone = model.clone(include_attributes=True)
    assert (streams.errors(clone, stream[30:]) == streams.errors(model, stream[30:])).all()


def test_memory_is_flat_and_a_late_checkpoint_resumes_exactly():
    rows = iter(streams.regression(6000, features=10))
    model = streams.learn(TPMoERegressor(seed=1, move_rate=0.05), itertools.islice(rows, 4200))
    early = model._raw_memory_usage
    streams.learn(model, itertools.islice(rows, 1600))
    assert 1e6 < model._raw_memory_usage == early < 10e6
    data, rest = model.to_bytes(), list(rows)
    assert len(data) < 500_000
    assert (streams.errors(river_tpmoe.from_bytes(data), rest) == streams.errors(model, rest)).all()


@pytest.mark.parametrize("features", [2, 5])
def test_a_checkpoint_at_any_step_predicts_the_same_bits(features):
    model = TPMoERegressor(seed=features, window=24)
    for x, y in streams.regression(90, features=features):
        assert river_tpmoe.from_bytes(model.to_bytes()).predict_one(x) == model.predict_one(x)
        model.learn_one(x, y)


def test_particles_that_cannot_fit_in_memory_are_refused_at_once(monkeypatch):
    monkeypatch.setattr("os.sysconf", {"SC_PHYS_PAGES": 10**6, "SC_PAGE_SIZE": 4096}.get)
    assert TPMoERegressor(n_particles=1000).n_particles == 1000
    with pytest.raises(ValueError, match=r"needs about \d+ GB, and this machine has 4 GB"):
        TPMoERegressor(n_particles=100_000)
