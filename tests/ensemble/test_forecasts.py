"""Series whose future is known, through `TPMoEForecaster`."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from river_tpmoe import TPMoEForecaster, TPMoERegressor


def trained(xs, ys, **options):
    model = TPMoEForecaster(regressor=TPMoERegressor(seed=1, **options))
    for x, y in zip(xs, ys, strict=False):
        model.learn_one(y, x)
    return model


def dated(n, **step):
    start, step = dt.datetime(2021, 1, 1), dt.timedelta(**step or {"days": 1})
    return [{"date": start + i * step} for i in range(n)]


def noise(n, sd=1.0):
    return np.random.default_rng(0).normal(0, sd, n)


def mae(forecast, actual):
    return np.abs(np.subtract(forecast, actual)).mean()


def bands(dists, level=0.95):
    return np.array([(d.interval(level).lower, d.interval(level).upper) for d in dists]).T


def test_a_planned_price_cut_is_forecast_at_every_lead():
    t = np.arange(400)
    is_cut = np.isin(t, np.random.default_rng(0).choice(380, 20, replace=False))
    y = np.where(is_cut, 240, 100) * np.where(t % 7 > 4, 1.4, 1) * (1 + noise(400, 0.04))
    model = trained([{"day": i, "price": 7.0 if c else 10.0} for i, c in enumerate(is_cut)], y)
    for lead in 2, 4, 15:  # weekdays
        plan = [{"day": 400 + i, "price": 7.0 if i == lead - 1 else 10.0} for i in range(lead)]
        assert model.forecast(lead, plan)[-2:] == pytest.approx([100, 240], rel=0.1)


def test_a_feature_may_act_on_a_curve_and_only_at_some_hours():
    hours, heat = np.arange(900) % 24, np.random.default_rng(1).uniform(0, 30, 900)
    signal = 100 + 0.3 * (heat - 15) ** 2 * np.maximum(np.sin(np.pi * (hours - 6) / 12), 0)
    xs = [x | {"heat": h} for x, h in zip(dated(900, hours=1), heat, strict=True)]
    model = trained(xs, (signal + noise(900))[:-72])
    assert mae(model.forecast(72, xs[-72:]), signal[-72:]) < 0.2 * mae(signal, signal.mean())


def test_features_that_the_future_lacks_cost_nothing():
    t, rng = np.arange(428), np.random.default_rng(0)
    a, b = (np.where(t % 7 > 4, 0.6, 1) * size + rng.normal(0, 4, 428) for size in (100, 50))
    losses = []
    for xs in [{"day": i} for i in t], [{"day": i, "shop": a[i], "web": b[i]} for i in t]:
        dists = trained(xs, (a + b)[:400]).forecast_dist(28)
        losses.append(np.mean([d.crps(y) for d, y in zip(dists, (a + b)[400:], strict=True)]))
    assert losses[1] == pytest.approx(losses[0], rel=0.1) and losses[1] < 4


def test_the_year_the_week_and_christmas_together():
    xs, t = dated(1125), np.arange(1125)
    is_christmas = np.array([(x["date"].month, x["date"].day) == (12, 25) for x in xs])
    signal = 200 + 60 * np.sin(2 * np.pi * t / 365.25) + 20 * (t % 7 > 4) - 120 * is_christmas
    dists = trained(xs, (signal + noise(1125, 5))[:945]).forecast_dist(180)
    errors = np.abs([d.mean for d in dists] - signal[945:])
    assert errors.mean() < 6 and errors[is_christmas[945:]].item() < 30
    assert np.ptp(bands(dists), axis=0).max() < np.ptp(signal)


def test_the_weekend_at_an_hourly_rate():
    xs = dated(24 * 35, hours=1)
    is_busy = np.array([x["date"].weekday() < 5 and 8 <= x["date"].hour < 18 for x in xs])
    signal = 30.0 + 70 * is_busy
    model = trained(xs, (signal + noise(len(xs), 3))[:-168])
    assert mae(model.forecast(168), signal[-168:]) < 3
    assert "week" in model.debug_one(100)


def test_given_periods_need_not_be_whole():
    t = np.arange(190)
    signal = 10 * np.sin(2 * np.pi * t / 7) + 10 * np.cos(2 * np.pi * t / 52.18) ** 3
    model = trained([{}] * 130, signal + noise(190), period=[7, 52.18])
    assert mae(model.forecast(60), signal[130:]) < 1.5
    assert "52.18" in model.debug_one(30)


def test_a_cycle_that_fits_no_calendar():
    t = np.arange(1048)
    tide = np.cos(2 * np.pi * t / 12.42) + 0.4 * np.cos(2 * np.pi * t / 12)
    model = trained(dated(1000, hours=1), tide + noise(1048, 0.1))
    assert mae(model.forecast(48), tide[1000:]) < 0.15


def test_a_collapse_is_followed_though_spikes_come_after_it():
    y = np.where(np.arange(1600) < 1520, 35.0, 0.3) + noise(1600, 0.05)
    y[[1550, 1551, 1580, 1581]] = 12
    assert max(trained(dated(1600, minutes=5), y).forecast(48)) < 5


def test_bursts_up_to_a_cap_give_no_band_far_beyond_it():
    is_busy = np.repeat(np.random.default_rng(0).random(150) < 0.2, 6)
    y = np.where(is_busy, 95, 0.1) * (1 + noise(900, 0.02))
    assert bands(trained(dated(900, minutes=5), y).forecast_dist(48))[1].max() < 250


def test_the_spread_follows_the_phase():
    xs = dated(24 * 30, hours=1)
    sun = np.maximum(np.sin(np.pi * (np.arange(len(xs)) % 24 - 6) / 12), 0)
    clouds = np.repeat(np.random.default_rng(0).uniform(0.2, 1, 30), 24)
    widths = np.ptp(bands(trained(xs, 500 * sun * clouds).forecast_dist(48), 0.8), axis=0)
    assert widths[[26, 47]].max() < 0.1 * widths[36] and widths[36] > 150


def test_the_spread_follows_the_level():
    t = np.arange(350)
    y = np.where(t % 7 > 4, 400, 40) * np.exp(noise(350, 0.2))
    lower, upper = bands(trained(dated(350), y).forecast_dist(28))
    assert lower.min() > 0
    weekday, weekend = (upper - lower)[[21, 27]]
    assert 32 * 0.8 < weekday < 32 * 1.75 and weekend / weekday == pytest.approx(10, rel=0.2)


@pytest.mark.parametrize("kind", ["collapse", "launch", "new weekly shape"])
def test_the_forecast_follows_a_break(kind):
    t = np.arange(349)
    week = np.where(t % 7 > 4, 90.0, 100.0)
    before, after = {
        "collapse": (10 * week, week / 2),
        "launch": (0 * week, week),
        "new weekly shape": (week, np.where(t % 7 > 4, 30.0, 100.0)),
    }[kind]
    y = np.where(t < 300, before, after) * (1 + noise(349, 0.03))
    assert mae(trained(dated(321), y).forecast(28), after[321:]) < 0.08 * after.mean()


def test_each_series_of_a_shared_model_gets_its_own_forecast():
    signal = np.outer(np.where(np.arange(100) % 7 > 4, 1.5, 1), [20, 900])
    xs = [x | {"store": store} for x in dated(100) for store in "ab"]
    model = trained(xs, (signal.ravel() * (1 + noise(200, 0.02)))[:-28])
    assert model.forecast(28, xs[-28:]) == pytest.approx(signal.ravel()[-28:], rel=0.05)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_the_unit_does_not_matter(unit):
    y = 50 + 10 * (np.arange(90) % 7 > 4) + noise(90)
    expected = trained(dated(90), y).forecast(14)
    assert np.array(trained(dated(90), unit * y).forecast(14)) / unit == pytest.approx(
        expected, 0.01
    )


@pytest.mark.parametrize(
    ("days", "is_due"),
    [(7, lambda day: day.isocalendar().week == 51), (1, lambda day: f"{day:%m%d}" == "1224")],
    ids=["weekly rows", "daily rows"],
)
def test_a_peak_that_comes_once_a_year_is_forecast_in_full(days, is_due):
    xs = dated(4 * 365 // days + 1, days=days)
    signal = np.array([900 if is_due(x["date"]) else 300 for x in xs])
    model = trained(xs, (signal + noise(len(xs), 15))[:-12])
    assert signal[-12:].max() == 900
    assert model.forecast(12) == pytest.approx(signal[-12:], rel=0.12)
    peak = len(xs) - 12 + int(signal[-12:].argmax())
    on_its_eve = trained(xs, (signal + noise(len(xs), 15))[:peak])
    assert on_its_eve.forecast(1) == pytest.approx([900], rel=0.15)


def test_two_years_show_a_yearly_season():
    months = [{"date": dt.datetime(2021 + i // 12, 1 + i % 12, 1)} for i in range(24)]
    year = [100] * 11 + [300]
    assert trained(months, year * 2 + noise(24, 5)).forecast(12) == pytest.approx(year, rel=0.15)
    days = dated(730)
    y = [300 if x["date"].month == 12 else 100 for x in days] + noise(730, 10)
    assert np.mean(trained(days, y).forecast(30)) < 150  # the first December was no break


@pytest.mark.parametrize("n_weeks", [20, 30, 40])
def test_sales_that_fade_are_forecast_to_stay_low(n_weeks):
    y = np.random.default_rng(0).poisson(5000 * 0.75 ** np.arange(n_weeks))
    dists = trained(dated(n_weeks, weeks=1), y).forecast_dist(26)
    assert max(d.quantile(0.5) for d in dists) < 30 and max(d.mean for d in dists) < 150
    assert bands(dists[1:])[0].min() > -1


@pytest.mark.parametrize("rate", [0.05, 0.3])
def test_the_means_of_slow_sales_add_up(rate):
    sales = np.random.default_rng(0).poisson(rate, (8, 365))
    means = [np.mean(trained(dated(365), y).forecast(56)) for y in sales]
    assert np.mean(means) == pytest.approx(rate, rel=0.3)


def test_a_change_that_a_feature_has_explained_before_is_no_break():
    t = np.arange(400)
    is_out = np.isin(t, [*range(100, 106), *range(220, 230), *range(364, 372)])
    y = np.random.default_rng(0).poisson(np.where(t % 7 == 5, 75, 50) * ~is_out)
    xs = [x | {"out of stock": flag} for x, flag in zip(dated(400), is_out.tolist(), strict=True)]
    lower, upper = bands(trained(xs, y[:372]).forecast_dist(28, xs[372:]))
    assert np.mean((lower < y[372:]) & (y[372:] < upper)) > 0.85


@pytest.mark.parametrize("seed", [1, 2])
def test_a_first_step_needs_none_of_the_clocks_parts(seed):
    signal = 500 + 250 * np.sin(np.pi / 6 * np.arange(1, 62))
    model = TPMoEForecaster(seed=seed)
    for i, y in enumerate(signal[:60] + noise(60, 20)):
        model.learn_one(y, {"year": 2019 + i // 12, "month": 1 + i % 12})
    [lower], [upper] = bands(model.forecast_dist(1))
    assert signal[60] - 120 < lower < signal[60] < upper < signal[60] + 120


@pytest.mark.parametrize(("n_out", "left"), [(5, 0), (30, 0), (21, 0.5)])
@pytest.mark.parametrize("n_back", [2, 3])
def test_the_forecast_recovers_with_the_sales_after_an_outage(n_out, left, n_back):
    t = np.arange(255 + n_out + n_back + 14)
    usual = np.where(t % 7 < 2, 1500, 1000)
    y = np.random.default_rng(0).poisson(usual * np.where((t >= 255) & (t < 255 + n_out), left, 1))
    dists = trained(dated(len(t)), y[:-14]).forecast_dist(14)
    lower, upper = bands(dists)
    assert np.mean([d.mean for d in dists]) == pytest.approx(usual.mean(), rel=0.25)
    assert np.mean((lower < y[-14:]) & (y[-14:] < upper)) > 0.85


@pytest.mark.parametrize("n_since", [15, 25])
def test_a_launch_is_not_expected_to_happen_again(n_since):
    y = np.concatenate([np.zeros(93), 900 + noise(n_since, 60)])
    dists = trained(dated(len(y)), y).forecast_dist(48)
    assert [d.mean for d in dists] == pytest.approx([900] * 48, rel=0.15)
    assert bands(dists, 0.8)[1].max() < 1800


def test_a_level_that_often_steps_is_expected_to_step_again():
    rng, inside = np.random.default_rng(2), []
    for _ in range(24):
        y = 100 + np.cumsum((rng.random(328) < 1 / 40) * rng.normal(0, 15, 328))
        y += rng.normal(0, 1, 328)
        lower, upper = bands(trained(dated(300), y).forecast_dist(28))
        inside.append((lower < y[300:]) & (y[300:] < upper))
    assert np.mean(inside) > 0.85


def test_one_closed_day_does_not_undo_a_launch():
    y = np.concatenate([np.zeros(100), 900 + noise(30, 30), [0]])
    assert trained(dated(131), y).forecast(14)[1:] == pytest.approx([900] * 13, rel=0.15)


@pytest.mark.parametrize("price", [8.99, 10.49, 12.99])
def test_a_price_far_from_those_seen_gets_a_band_that_holds_the_present_level(price):
    xs = [x | {"price": 9.99 if i < 200 else 10.09} for i, x in enumerate(dated(400))]
    model = trained(xs, np.where(np.arange(400) < 200, 100, 130) + noise(400, 10))
    dist = model.forecast_dist(4, [{"price": price}] * 4)[-1]
    assert dist.interval(0.95).lower < 130 < dist.interval(0.95).upper and 60 < dist.mean < 200


@pytest.mark.parametrize("seed", [0, 10, 11])
def test_chance_sales_are_not_expected_on_the_same_dates_again(seed):
    rng = np.random.default_rng(seed)
    y = (rng.random(400) < 0.15) * rng.integers(1, 8, 400)
    means = trained(dated(400), y).forecast(28)[1:]
    assert max(means) < 1.6 * np.mean(means)


def test_the_first_step_after_a_promotion_is_back_at_the_usual_level():
    is_on = np.arange(406) // 14 % 5 == 3
    xs = [x | {"promotion": on} for x, on in zip(dated(406), is_on.tolist(), strict=True)]
    model = trained(xs, np.random.default_rng(1).poisson(100 + 200 * is_on))
    [lower], [upper] = bands(model.forecast_dist(1, [{"promotion": False}]))
    assert is_on[-1] and 65 < lower < 100 < upper < 135


def test_dates_may_be_the_named_index_of_the_future_frame():
    model = trained(dated(70), np.where(np.arange(70) % 7 == 3, 200, 100) + noise(70))
    future = pd.DataFrame(dated(76)[73:]).set_index("date")
    assert model.forecast(3, future) == pytest.approx([200, 100, 100], rel=0.05)


def test_a_season_that_has_changed_is_found_again_in_a_long_stream():
    t = np.arange(5600)
    y = 10 * np.sin(2 * np.pi * t / np.where(t < 3000, 24, 35)) + noise(len(t))
    assert "Period: 35 ticks" in trained([{"t": i} for i in t.tolist()], y).debug_one(1)


def test_a_trend_without_a_season_is_not_extended_at_a_growing_rate():
    y = 100 * 1.12 ** np.arange(25) * (1 + noise(25, 0.02))
    forecast = trained([{"year": 2000 + i} for i in range(25)], y).forecast(20)
    assert y[-1] < forecast[-1] < y[-1] + 20 * 0.12 * y[-1]
