"""Means that are means, and spreads that follow the inputs."""

import numpy as np
import pytest

from river_tpmoe import TPMoERegressor
from river_tpmoe.anomaly import tail_score
from tests import streams

pytestmark = pytest.mark.filterwarnings("error")


def predictives(stream, **options):
    return streams.predictives(TPMoERegressor(seed=1, n_particles=8, **options), stream)


SKEWED = {
    "lognormal": lambda rng, n: rng.lognormal(0, 1.2, n),
    "mostly zero": lambda rng, n: (rng.random(n) < 0.2) * rng.gamma(2, 3, n),
    "rare sales": lambda rng, n: (rng.random(n) < 0.04) * 10.0,
}


@pytest.mark.parametrize("bounds", [None, (0, None)])
@pytest.mark.parametrize("name", SKEWED)
def test_the_predicted_total_is_the_actual_one(name, bounds):
    y = SKEWED[name](np.random.default_rng(0), 3000)
    means = np.array([dist.mean for dist in predictives(streams.series(y), bounds=bounds)])
    assert means[100:].sum() == pytest.approx(y[100:].sum(), rel=0.15 if "rare" in name else 0.07)


def test_symmetric_spikes_are_ignored_with_features_too():
    rng = np.random.default_rng(0)
    spikes = (rng.random(1200) < 0.02) * rng.choice([-20, 20], 1200)
    clean = streams.regression(1200)
    dists = predictives([(x, y + spike) for (x, y), spike in zip(clean, spikes, strict=True)])
    assert streams.rmse([d.mean - y for d, (_, y) in zip(dists, clean, strict=True)][600:]) < 0.16


def test_the_spread_follows_one_feature_of_several():
    rng = np.random.default_rng(0)
    x = rng.random((3000, 4))
    noisy = x[:, 0] > 0.5
    y = np.sin(6 * x[:, 1]) + np.where(noisy, 1, 0.05) * rng.normal(size=3000)
    dists = predictives([(dict(enumerate(row)), v) for row, v in zip(x.tolist(), y, strict=True)])
    covered = np.array([tail_score(d, v) < 0.9 for d, v in zip(dists, y, strict=True)])[1000:]
    assert covered[noisy[1000:]].mean() == pytest.approx(0.9, abs=0.05)
    assert covered[~noisy[1000:]].mean() == pytest.approx(0.9, abs=0.05)


def test_an_ordinary_sale_is_no_anomaly():
    rng = np.random.default_rng(0)
    y = (rng.random(900) < 0.1) * (1 + rng.poisson(4, 900))
    dists = predictives([({}, v) for v in y])[200:]
    assert 3 < np.median([dist.quantile(0.95) for dist in dists]) < 7
    assert np.mean([tail_score(d, v) > 0.99 for d, v in zip(dists, y[200:], strict=True)]) < 0.025


def test_the_distributions_mean_is_the_prediction():
    model = TPMoERegressor(seed=1, n_particles=8)
    for x, y in streams.series(SKEWED["lognormal"](np.random.default_rng(0), 400)):
        assert model.predict_dist_one(x).mean == pytest.approx(model.predict_one(x), abs=1e-9)
        model.learn_one(x, y)


def test_the_means_of_a_long_tail_add_up_within_three_percent():
    targets = np.random.default_rng(1).lognormal(0, 1.2, (4, 3000))
    means = [[dist.mean for dist in predictives([({}, v) for v in y])] for y in targets]
    assert np.sum(np.array(means)[:, 300:]) == pytest.approx(targets[:, 300:].sum(), rel=0.03)


def test_spikes_cost_the_other_rows_little():
    rng, clean = np.random.default_rng(1), streams.noisy_sine(1500)
    spikes = (rng.random(1500) < 0.02) * rng.choice([-1, 1], 1500) * rng.uniform(3, 9, 1500)
    without, among = (
        streams.errors(TPMoERegressor(seed=1), streams.series(y))[200:][spikes[200:] == 0]
        for y in (clean, clean + spikes)
    )
    assert np.mean(among**2) < 1.4 * np.mean(without**2)


@pytest.mark.parametrize("seed", [0, 2])
def test_a_peak_of_one_row_each_day_is_not_forgotten(seed):
    job = np.arange(96 * 21) % 96 == 24
    y = 10 + 60 * job + np.random.default_rng(seed).normal(size=len(job))
    errors = streams.errors(TPMoERegressor(seed=1), streams.series(y))
    assert np.abs(errors[job][9:]).max() < 10


def test_each_distribution_has_draws_of_its_own_and_a_seed_repeats_them():
    def draws():
        model = streams.learn(TPMoERegressor(seed=1), streams.regression(30))
        return [model.predict_dist_one({"x0": 0.0}).sample() for _ in range(50)]

    assert len(set(draws())) == 50
    assert draws() == draws()
