"""Several series in one model."""

import numpy as np
import pytest

from benchmarks import untidy
from river_tpmoe import TPMoERegressor
from tests import streams

pytestmark = pytest.mark.filterwarnings("error")


def small():
    return TPMoERegressor(seed=1, n_particles=4)


def told_apart(model):
    return [line[22:] for line in model.debug_one({}).splitlines() if line.startswith("Series:")]


@pytest.mark.parametrize(
    "panel", [untidy.Panel(3, False, True, 90), untidy.Panel(8, True, True, 70)]
)
def test_one_model_is_about_as_good_as_a_model_each(panel):
    pooled, worst = untidy.panel_ratios(panel)
    assert pooled < 1.2 and worst < 1.5


def stores(n_days, features, seed=0):
    rng, levels = np.random.default_rng(seed), np.array([10, 1000, 100, 30])
    return [
        (features(day, s), levels[s] * (1 + 0.2 * (day % 7 > 4) + rng.normal(0, 0.02)))
        for day in range(n_days)
        for s in rng.permutation(4).tolist()
    ]


@pytest.mark.parametrize(
    "features, names",
    [
        (lambda day, s: {"day": day, "store": 7 * s, "open": day % 2}, "'store'"),
        (lambda day, s: {"store": f"s{s}"}, "'store'"),
        (lambda day, s: {"day": day, "item": s % 2, "store": f"s{s // 2}"}, "'item' and 'store'"),
    ],
    ids=["an integer", "no clock", "two features"],
)
def test_each_series_gets_its_own_level_season_and_interval(features, names):
    model, stream = small(), stores(70, features)
    streams.learn(model, stream[:160])
    rows = []
    for x, y in stream[160:]:
        dist = model.predict_dist_one(x)
        assert dist.mean == pytest.approx(model.predict_one(x))
        rows.append((dist.mean / y - 1, y in dist.interval(0.95), dist.interval(0.95).width / y))
        model.learn_one(x, y)
    errors, covered, widths = np.array(rows).T
    assert told_apart(model) == [names]
    assert streams.rmse(errors) < 0.035
    assert covered.mean() > 0.88 and np.quantile(widths, 0.9) < 0.25


@pytest.mark.parametrize("n_stores", [63, 66, 120])
def test_store_numbers_that_rise_through_each_day_are_not_taken_for_a_clock(n_stores):
    rng = np.random.default_rng(0)
    sales = rng.uniform(20, 200, n_stores) + rng.normal(0, 3, (12, n_stores)).cumsum(axis=0)
    rows = [({"day": day, "store": s}, y) for (day, s), y in np.ndenumerate(sales)]
    assert told_apart(streams.learn(small(), rows)) == ["'store'"]


@pytest.mark.parametrize(
    "features",
    [lambda h: {"day": h // 24, "hour": h % 24}, lambda h: {"t": h, "hour": h % 24, "odd": h % 2}],
)
def test_the_hours_of_one_series_are_not_series(features):
    hours = np.arange(400)
    y = 10 * np.sin(2 * np.pi * hours / 24) + np.random.default_rng(0).normal(size=400)
    model = streams.learn(small(), [(features(h), y[h]) for h in hours.tolist()])
    assert not told_apart(model)


def test_a_new_series_is_followed_from_its_first_rows():
    model = streams.learn(small(), stores(40, lambda day, s: {"day": day, "store": f"s{s}"}))
    rng = np.random.default_rng(0)
    stream = [({"day": day, "store": "new"}, 5000 + rng.normal(0, 50)) for day in range(40, 50)]
    assert np.abs(streams.errors(model, stream)[2:]).max() < 500


def test_a_count_that_the_target_follows_is_no_series():
    rng = np.random.default_rng(0)
    stream = [({"n": n}, 10 * n + rng.normal()) for n in rng.integers(0, 15, 200).tolist()]
    assert not told_apart(streams.learn(small(), stream))


def test_series_are_told_apart_as_soon_as_there_is_a_clock():
    stream = [({"day": d, "store": f"s{s}"}, 10**s + d % 2) for d in range(6) for s in (2, 3, 1)]
    assert np.abs(streams.errors(small(), stream)[10:]).max() < 5


@pytest.mark.parametrize("rate", [0, 0.05, 0.4])
def test_a_series_that_is_mostly_0_does_not_spoil_the_others(rate):
    rng, rates = np.random.default_rng(3), {"a": 40, "b": 400, "c": rate}
    stream = [
        ({"day": day, "store": store}, rng.poisson(mean) * (day > 5 or store != "c"))
        for day in range(120)
        for store, mean in rates.items()
    ]
    errors = streams.errors(small(), stream).reshape(-1, 3)[10:]
    assert (np.sqrt(np.mean(errors**2, axis=0)) < 1.3 * np.sqrt([40, 400, rate]) + 0.2).all()


def test_a_series_that_has_never_been_seen_gets_an_interval_as_wide_as_the_others_lie_apart():
    rng, model = np.random.default_rng(0), TPMoERegressor(seed=1)
    growths = rng.uniform(1, 10, 20)  # all start at 40, so new series have always been easy
    for day in range(20):
        for animal, growth in enumerate(growths):
            model.learn_one({"day": day, "animal": f"a{animal}"}, 40 + growth * day + rng.normal())
    known, new = (model.predict_dist_one({"day": 20, "animal": name}) for name in ("a0", "other"))
    assert known.interval(0.95).upper - known.interval(0.95).lower < 30
    band, weights = new.interval(0.95), 40 + 20 * growths
    assert np.mean((band.lower < weights) & (weights < band.upper)) >= 0.6
