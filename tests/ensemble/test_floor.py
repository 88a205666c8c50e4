"""Targets that often sit on a floor or a ceiling."""

import numpy as np
import pytest

import river_tpmoe
from river_tpmoe import TPMoERegressor
from river_tpmoe.anomaly import tail_score
from tests import streams

pytestmark = pytest.mark.filterwarnings("error")


def small(**options):
    return TPMoERegressor(seed=1, n_particles=4, **options)


def sales(chance, n=800):
    rng = np.random.default_rng(0)
    return (rng.random(n) < chance) * (1.0 + rng.poisson(4, n))


@pytest.mark.parametrize("chance", [0.04, 0.2, 0.6])
def test_the_mass_on_a_bound_is_how_often_the_target_lies_there(chance):
    y = sales(chance)
    dists = streams.predictives(small(bounds=(0, None)), [({}, v) for v in y])[200:]
    assert np.mean([dist.cdf(0) for dist in dists]) == pytest.approx(np.mean(y == 0), abs=0.04)
    assert np.mean([dist.mean for dist in dists]) == pytest.approx(y[200:].mean(), rel=0.2)
    assert sum(tail_score(d, v) > 0.999 for d, v in zip(dists, y[200:], strict=True)) <= 2


@pytest.mark.parametrize("value, unit", [(0, 1), (100, -1e-3)], ids=["floor", "ceiling"])
def test_the_quantiles_are_those_of_the_sales(value, unit):
    y, model = value + unit * sales(0.1), small()
    dists = streams.predictives(model, [({}, v) for v in y])[300:]
    for level, true in ((0.5, 0), (0.8, 0), (0.95, np.quantile(sales(0.1), 0.95))):
        found = np.median([dist.quantile(level if unit > 0 else 1 - level) for dist in dists])
        assert (found - value) / unit == pytest.approx(true, abs=0.1 + 0.2 * true)
    dist = river_tpmoe.from_bytes(model.to_bytes()).predict_dist_one({})
    assert dist.mean == pytest.approx(model.predict_one({}), rel=1e-12)


def test_the_chance_follows_the_features():
    rng = np.random.default_rng(1)
    promoted = rng.random(900) < 0.3
    stream = [
        ({"on": p}, y)
        for p, y in zip(promoted, sales(np.where(promoted, 0.9, 0.1), 900), strict=True)
    ]
    model = streams.learn(small(bounds=(0, None)), stream)
    chances = [1 - model.predict_dist_one({"on": p}).cdf(0) for p in (False, True)]
    assert chances == pytest.approx([0.1, 0.9], abs=0.08)


def test_days_keep_their_narrow_intervals_when_nights_are_0():
    hours = np.arange(24 * 25)
    sun = np.maximum(np.sin(2 * np.pi * hours / 24) - 0.01, 0)
    y = 100 * sun * np.random.default_rng(0).normal(1, 0.03, len(hours))
    dists = streams.predictives(small(), streams.series(y))[300:]
    widths = np.array([dist.interval(0.9).width for dist in dists])
    assert np.median(widths[sun[300:] > 0.5]) < 15 and np.median(widths[sun[300:] == 0]) < 3


def test_a_target_that_leaves_its_floor_for_good_is_followed():
    y = np.append(sales(0.1, 300), np.random.default_rng(0).normal(200, 1, 100))
    dists = streams.predictives(small(), streams.series(y))[-70:]
    assert streams.rmse([dist.mean - 200 for dist in dists]) < 3
    assert np.median([dist.interval(0.9).width for dist in dists]) < 10


@pytest.mark.parametrize("seed", [9, 10])
def test_long_runs_without_a_sale_do_not_pull_the_mean_to_zero(seed):
    rng = np.random.default_rng(seed)
    y = (rng.random(800) < 0.04) * (1.0 + rng.poisson(4, 800))
    means = [dist.mean for dist in streams.predictives(small(), [({}, v) for v in y])]
    so_far = np.cumsum(y) / np.arange(1, 801)
    assert np.mean(means[200:]) > 0.7 * np.mean(so_far[199:-1])
