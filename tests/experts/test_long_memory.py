"""What the long memory lets a model learn."""

import numpy as np
import pytest
from river.datasets import synth

import river_tpmoe
from river_tpmoe import TPMoERegressor
from tests import streams

pytestmark = pytest.mark.filterwarnings("error")


def small(**options):
    return TPMoERegressor(seed=1, n_particles=8, **options)


def table(x, y):
    return [(dict(enumerate(row)), float(v)) for row, v in zip(x.tolist(), y, strict=True)]


def test_many_linear_features_reach_the_noise():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1500, 30))
    stream = table(x, x @ rng.normal(size=30) + rng.normal(size=1500))
    assert streams.rmse(streams.errors(small(), stream)[1000:]) < 1.1


def test_an_intricate_function_is_learnt_far_better_than_without_it():
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, (2000, 3))
    stream = table(
        x, np.sin(3 * x[:, 0]) * np.cos(2 * x[:, 1]) * x[:, 2] + rng.normal(0, 0.05, 2000)
    )
    long, none = (streams.rmse(streams.errors(small(memory=n), stream)[1500:]) for n in (4096, 0))
    assert long < 0.3 * none


def test_the_neighbours_soon_follow_a_change_of_concept():
    rows = list(synth.FriedmanDrift("gra", position=(2000, 9000), seed=1).take(2400))
    model, squares = streams.learn(small(), rows[:2200]), []
    for x, y in rows[2200:]:
        squares.append((streams.opinions(model, x)["nearest neighbours"][1] - y) ** 2)
        model.learn_one(x, y)
    assert np.mean(squares) < 6  # the old concept scores 25, and a kernel left to its gradients 9


@pytest.mark.parametrize("flag", [(0, 1), ("working day", "holiday")])
@pytest.mark.parametrize("memory", [4096, 256])
def test_a_flag_seen_twice_is_remembered_even_beyond_the_memorys_length(flag, memory):
    rng, days = np.random.default_rng(0), np.arange(3 * 365)
    holiday = days % 365 == 357
    y = 100 + 300 * holiday + 20 * np.sin(days / 20) + rng.normal(0, 5, len(days))
    stream = [({"day": d, "kind": flag[int(holiday[d])]}, y[d]) for d in days.tolist()]
    errors = streams.errors(small(memory=memory), stream)
    assert abs(errors[holiday][2]) < 75
    assert streams.rmse(errors[~holiday][100:]) < 8


@pytest.mark.parametrize("flag", [1, "holiday"])
@pytest.mark.parametrize("ordinary, noise", [(False, 1), (True, 0)], ids=["absent", "constant"])
def test_a_flag_that_is_otherwise_absent_or_the_only_move_is_remembered(flag, ordinary, noise):
    holiday, other = np.arange(640) % 220 == 190, {"kind": 0 if flag == 1 else "working day"}
    y = 10 + 40 * holiday + noise * np.random.default_rng(0).normal(size=len(holiday))
    xs = [{"kind": flag} if on else other if ordinary else {} for on in holiday]
    assert streams.errors(small(), list(zip(xs, y, strict=True)))[holiday][2] > -15


def test_a_feature_whose_first_value_is_a_sentinel_is_still_used():
    stream = streams.regression(900)
    for x, _ in stream[:40]:
        del x["x0"]
    stream[40][0]["x0"] = -1e20
    model = streams.learn(small(), stream)
    said = streams.opinions(model, {"x0": 1.0, "x1": 0.0, "x2": 0.0})
    assert [said["nearest neighbours"][1], said["linear"][1]] == pytest.approx([2, 2], abs=0.6)


def test_with_late_labels_the_features_still_count():
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, (1500, 2))
    y = np.sin(3 * x[:, 0]) * np.cos(2 * x[:, 1]) + rng.normal(0, 0.05, 1500)
    stream = [({**row, "t": t}, v) for t, (row, v) in enumerate(table(x, y))]
    model = streams.learn(small(), stream[:1300])
    dists = [(model.predict_dist_one(row), v) for row, v in stream[1300:]]
    assert streams.rmse([dist.mean - v for dist, v in dists]) < 0.15  # a constant has 0.5
    assert np.mean([v in dist.interval(0.95) for dist, v in dists]) > 0.88


@pytest.mark.parametrize("memory", [1, 2, 17, 70])
def test_a_tiny_memory_is_bounded_and_resumes(memory):
    stream = streams.regression(200)
    model = streams.learn(small(memory=memory), stream[:150])
    resumed = river_tpmoe.from_bytes(model.to_bytes())
    errors = streams.errors(model, stream[150:])
    assert streams.rmse(errors) < 0.5
    assert (streams.errors(resumed, stream[150:]) == errors).all()
    assert f"Long memory: {memory + 1} rows" not in model.debug_one({})


def test_debug_one_gives_the_shares_and_the_features_by_relevance():
    for model in small(), small(memory=0):
        lines = streams.learn(model, streams.regression(500)).debug_one({"x0": 1}).splitlines()
        [shares] = [line for line in lines if line.startswith("Shares: particle filter")]
        [relevance] = [line for line in lines if line.startswith("Relevance: ")]
        assert ("nearest neighbours" in shares) == bool(model.memory)
        assert sum(float(word[:-1]) for word in shares.split() if "%" in word) == pytest.approx(
            100, abs=0.3
        )
        assert relevance.split(", ")[-1].startswith("'x2'")
