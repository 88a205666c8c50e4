"""The defaults on streams that are unscaled, degenerate or rough."""

import numpy as np
import pytest

import river_tpmoe
from river_tpmoe import TPMoERegressor
from tests import streams

pytestmark = pytest.mark.filterwarnings("error")


def run(stream, **options):
    """The means, and the ends of the 95% intervals; all must be finite."""
    dists = streams.predictives(TPMoERegressor(seed=1, **options), stream)
    rows = np.array([(d.mean, *vars(d.interval(0.95)).values()) for d in dists])
    assert np.isfinite(rows).all()
    assert (rows[:, 1] <= rows[:, 2]).all()
    return rows.T


def covered(y, lower, upper):
    return np.mean((lower <= y) & (y <= upper))


@pytest.mark.parametrize(
    ("shift", "scale"), [(0, 1e-9), (0, 1e12), (1.7e9, 3600), (1.7e18, 6e10), (-5, 1e150)]
)
def test_units_do_not_matter(shift, scale):
    stream = [({**x, "t": i}, y + i / 20) for i, (x, y) in enumerate(streams.regression(80))]
    expected = run(stream)[:, 2:]  # until the target has varied it has no unit
    features = [({name: shift + scale * v for name, v in x.items()}, y) for x, y in stream]
    assert run(features)[:, 2:] == pytest.approx(expected, abs=1e-3)
    targets = [(x, shift + scale * y) for x, y in stream]
    assert (run(targets)[:, 2:] - shift) / scale == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("y", [0.0, -3.0, 1e150])
def test_one_point(y):
    mean, lower, upper = run(streams.series([y, y]))[:, 1]
    assert lower < mean == y < upper


@pytest.mark.parametrize("jump", [1e-6, 5, 1e9])
def test_equal_targets_then_a_jump(jump):
    mean, lower, upper = (run(streams.series([7] * 200 + [7 + jump] * 40)) - 7) / jump
    assert (mean[1:201] == 0).all()
    assert (upper - lower)[199] * jump < 0.1
    assert mean[203:] == pytest.approx(1, abs=0.1)


def test_one_x_with_equal_targets():
    mean, lower, upper = run([({"x": 1.0}, 2.0)] * 500)[:, -1]
    assert mean == 2
    assert upper - lower < 0.01


def test_one_x_with_conflicting_targets():
    y = np.random.default_rng(0).normal(5, 2, 500)
    mean, lower, upper = run([({"x": 1.0}, value) for value in y])[:, 100:]
    assert streams.rmse(mean - 5) < 0.5
    assert 0.92 < covered(y[100:], lower, upper) < 0.98


@pytest.mark.parametrize("wobble", [0, 1e-6])
def test_a_constant_feature_that_suddenly_moves(wobble):
    rng, y = np.random.default_rng(1), streams.noisy_sine(300)
    stream = [({"t": i, "c": wobble * rng.normal() + 1e4 * (i >= 200)}, y[i]) for i in range(300)]
    assert np.abs(run(stream)[0] - y)[200:].max() < 0.6


def test_counts_that_are_mostly_zero():
    y = np.random.default_rng(0).poisson(0.1, 600)
    mean, lower, upper = run(streams.series(y))[:, 100:]
    assert np.mean((mean - y[100:]) ** 2) < 1.15 * y[100:].var()
    assert covered(y[100:], lower, upper) > 0.88
    assert np.median(upper - lower) < 2


@pytest.mark.parametrize(
    "times",
    [
        lambda i: -i,
        lambda i: i % 150,
        lambda i: i + 1e7 * (i >= 150),
        lambda i: i // 2,
        lambda i: i * (1 if i < 150 else 60),
    ],
    ids=["backwards", "reset", "gap", "ties", "slower"],
)
def test_time_that_misbehaves(times):
    y = streams.noisy_sine(300)
    mean, lower, upper = run([({"t": times(i)}, y[i]) for i in range(300)])
    assert np.abs(mean - y)[20:].max() < 2.5
    assert streams.rmse((mean - y)[220:]) < 0.16
    assert covered(y, lower, upper) > 0.9


@pytest.mark.parametrize("size", [1e4, 1e150, -1e290])
@pytest.mark.parametrize("place", [0, 1, 2, 100])
def test_a_huge_target_is_soon_forgotten(size, place):
    y = streams.noisy_sine(160)
    y[place] = size
    mean, lower, upper = run(streams.series(y))[:, place + 12 :]
    assert np.abs(mean - y[place + 12 :]).max() < 0.7
    assert (upper - lower).max() < 3


@pytest.mark.parametrize("size", [5, 1e6])
def test_a_level_shift_is_followed_within_three_steps(size):
    y = streams.noisy_sine(260) + size * (np.arange(260) >= 200)
    assert np.abs(run(streams.series(y))[0] - y)[203:].max() < 0.5 + 1e-2 * size * (size > 5)


@pytest.mark.parametrize("factor", [1e-4, 1e6])
def test_a_change_of_scale_is_followed(factor):
    y = np.random.default_rng(0).normal(size=500) * np.where(np.arange(500) < 150, 1, factor)
    _, lower, upper = run(streams.series(y))
    assert covered(y[180:], lower[180:], upper[180:]) > 0.9
    assert np.median((upper - lower)[420:]) < 8 * factor


def test_spikes_do_not_pull_the_mean():
    clean, spikes = streams.noisy_sine(600), np.arange(600) % 47 == 46
    mean, _, _ = run(streams.series(clean + 5 * spikes))
    # The noise is 0.1, and following each spike for one row would make it 0.73.
    assert streams.rmse((mean - clean)[~spikes & (np.arange(600) > 200)]) < 0.17


@pytest.mark.parametrize(("period", "option"), [(12, "auto"), (168, "auto"), (168, 168)])
def test_a_season_is_learnt(period, option):
    rng = np.random.default_rng(0)
    y = np.tile(rng.normal(size=period), 6) + rng.normal(0, 0.1, 6 * period)
    assert streams.rmse((run(streams.series(y), period=option)[0] - y)[-period:]) < 0.3


def test_a_clock_gives_the_past_its_own_values():
    x = np.linspace(0, 6, 80)
    model = streams.learn(TPMoERegressor(seed=1), [({"x": v}, np.sin(v)) for v in x.tolist()])
    for query in (1.0, 2.52, 4.7):
        assert model.predict_one({"x": query}) == pytest.approx(np.sin(query), abs=0.05)


def misses(xs, y):
    return run(list(zip(xs, y.tolist(), strict=True)))[0] - y


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("rate", [0.06, 0.5])  # at a half, the typical change keeps leaping
def test_a_switch_with_a_huge_effect_is_learnt(seed, rate):
    rng = np.random.default_rng(seed)
    on = np.cumsum(rng.random(600) < rate) % 2
    errors = misses([{"on": v} for v in on], 1000 * on + rng.normal(size=600))
    assert streams.rmse(errors[300:]) < 2


@pytest.mark.parametrize("seed", range(5))
def test_entities_at_different_levels_share_a_model(seed):
    rng = np.random.default_rng(seed)
    entity = rng.integers(3, size=500)
    y = 100 * entity + rng.normal(size=500)
    errors = misses([{e: float(e == k) for e in range(3)} for k in entity], y)
    assert streams.rmse(errors[300:]) < 1.5


def test_a_gap_that_recurs_is_not_elapsed_time():
    y = np.random.default_rng(0).normal(size=1000).cumsum()
    errors = misses([{"t": i + 1340 * (i // 50)} for i in range(1000)], y)
    assert streams.rmse(errors[200::50]) < 2


def test_a_clock_that_wraps():
    y = 0.05 * np.arange(450) + np.random.default_rng(0).normal(0, 0.05, 450).cumsum()
    assert np.abs(misses([{"minute": i % 1440} for i in range(1000, 1450)], y))[20:].max() < 0.5


def test_repeated_times_keep_their_coverage():
    rng = np.random.default_rng(0)
    ticks, y = np.cumsum(rng.random(600) > 0.25), rng.normal(size=600).cumsum()
    _, lower, upper = run([({"t": t}, value) for t, value in zip(ticks, y, strict=True)])
    ties = np.flatnonzero(np.diff(ticks) == 0) + 1
    assert covered(y[ties], lower[ties], upper[ties]) > 0.88


def test_one_time_in_the_future_does_not_cost_the_season():
    rng = np.random.default_rng(0)
    y = np.tile(rng.normal(0, 3, 24), 25) + rng.normal(0, 0.3, 600)
    errors = misses([{"t": 4e9 if i == 500 else 1.7e9 + 3600 * i} for i in range(600)], y)
    assert streams.rmse(errors[505:]) < 0.6


def test_a_feature_is_used_soon_after_an_outage():
    stream = [({} if 300 <= i < 480 else x, y) for i, (x, y) in enumerate(streams.regression(545))]
    assert streams.rmse(streams.errors(TPMoERegressor(seed=1), stream)[520:]) < 1.2


def test_a_target_that_decays_to_nothing():
    model = streams.learn(
        TPMoERegressor(seed=1, n_particles=4), [({}, 0.5**i) for i in range(1200)]
    )
    assert 0.0 in river_tpmoe.from_bytes(model.to_bytes()).predict_one({}, with_interval=True)


@pytest.mark.parametrize("seed", range(4))
def test_a_level_shift_is_followed_from_its_third_row(seed):
    targets = streams.noisy_sine(410, seed) + 5.0 * (np.arange(410) >= 400)
    errors = streams.errors(TPMoERegressor(seed=seed), streams.series(targets))
    assert np.abs(errors[402:]).max() < 1
