"""The clock, on streams as untidy as real ones."""

import datetime

import numpy as np
import pandas as pd
import pytest
from river import evaluate, metrics

import river_tpmoe
from benchmarks import untidy
from river_tpmoe import TPMoEForecaster, TPMoERegressor
from tests import streams

pytestmark = pytest.mark.filterwarnings("error")
START = datetime.datetime(2024, 1, 1)


def small(**options):
    return TPMoERegressor(seed=1, n_particles=4, **options)


def at(hour):
    return START + datetime.timedelta(hours=float(hour))


def daily(hours, seed=0):
    return (
        50
        + 10 * np.sin(2 * np.pi * hours / 24)
        + np.random.default_rng(seed).normal(size=len(hours))
    )


def lines(model, start):
    return [line for line in model.debug_one({}).splitlines() if line.startswith(start)]


@pytest.mark.parametrize(
    "faults", [*untidy.MIXES, ("solar", "missing"), ("faster", "resent", "number")], ids=",".join
)
def test_a_daily_sine_is_predicted_through_a_mix_of_faults(faults):
    scores = untidy.sine(faults, n_particles=4)
    assert scores.each_row < 1.5 and scores.next_day < 1.6  # a constant scores 7.1


def test_a_clock_that_predicts_better_is_kept_when_the_rate_changes():
    assert untidy.sine(("random", "slower", "resent", "number"), seed=2).each_row < 1.5


def test_labels_that_rivers_evaluator_delays_unevenly():
    rng = np.random.default_rng(0)
    delays, y = rng.integers(1, 24, 500), daily(np.arange(500))
    stream = [({"time": at(h), "n": int(delays[h])}, y[h]) for h in range(500)]
    steps = evaluate.iter_progressive_val_score(
        stream,
        small(),
        metrics.MSE(),
        moment="time",
        delay=lambda x, _: datetime.timedelta(hours=x["n"]),
        step=250,
    )
    half, whole = [step["MSE"].get() for step in steps][:2]
    assert 2 * whole - half < 1.5**2


@pytest.mark.parametrize("start", ["2024-03-17", "2024-10-13"])
def test_office_hours_follow_local_time_over_a_change_of_the_clocks(start):
    times = pd.date_range(start, periods=24 * 17, freq="h", tz="Europe/Berlin")
    y = np.where((times.hour >= 8) & (times.hour < 18), 100.0, 20.0) + daily(np.zeros(len(times)))
    model = small()
    errors = streams.errors(model, [({"time": t}, v) for t, v in zip(times, y, strict=True)])
    assert streams.rmse(errors[24 * 14 :]) < 2
    assert lines(model, "Clock") == ["Clock: 'time', in ticks of 3600 seconds, by local time"]


ODD_TIMES = {
    "unrelated": lambda rng, n: rng.uniform(-1e5, 0, n),
    "stuck for a while": lambda rng, n: np.where(
        (n // 3 < (t := np.arange(n))) & (t < n // 2), n // 3, t
    ),
    "reset": lambda rng, n: np.arange(n) % 170,
    "with strays in 1970": lambda rng, n: np.where(rng.random(n) < 0.03, -473_352, np.arange(n)),
    "in bursts": lambda rng, n: (rng.pareto(0.7, n) / 100).clip(max=500).cumsum(),
    "newest first": lambda rng, n: -np.arange(n),
}


@pytest.mark.parametrize("name", ODD_TIMES)
@pytest.mark.parametrize("season", [0, 3])
def test_no_clock_leaves_the_model_worse_than_a_running_mean(name, season):
    rng, n = np.random.default_rng(1), 500
    y = season * np.sin(2 * np.pi * np.arange(n) / 24) + rng.normal(size=n)
    stream = [({"time": at(h)}, v) for h, v in zip(ODD_TIMES[name](rng, n), y, strict=True)]
    assert streams.rmse(streams.errors(small(), stream)[150:]) < 1.15 * y.std()


def test_a_smooth_function_of_time_is_no_clock():
    stream = [({"cos": np.cos(0.5 + h / 500)}, y) for h, y in enumerate(daily(np.zeros(100)))]
    assert lines(streams.learn(small(), stream), "Clock") == ["Clock: none, so rows are counted"]


def two_dates(n=120):
    rng = np.random.default_rng(0)
    born, y = rng.uniform(-1e5, 0, n), daily(np.arange(n))
    return [({"born": at(born[h]), "time": at(h), "n": 2 * h}, y[h]) for h in range(n)]


def test_debug_one_says_what_was_chosen_and_why_a_date_was_not():
    model = streams.learn(small(), two_dates())
    assert lines(model, ("Clock", "Not the clock", "Period")) == [
        "Clock: 'time', in ticks of 3600 seconds",
        "Not the clock: 'born': another feature follows the rows more closely",
        "Period: 24 ticks",
    ]
    alone = streams.learn(small(), [({"born": x["born"]}, y) for x, y in two_dates()])
    assert lines(alone, "Clock") == ["Clock: none, so rows are counted"]
    assert "does not follow the order of the rows" in lines(alone, "Not the clock")[0]


@pytest.mark.parametrize(
    "clock, line", [("n", "Clock: 'n', in ticks of 2"), (None, "Clock: none, so rows are counted")]
)
def test_the_option_names_the_clock_or_turns_it_off(clock, line):
    model = river_tpmoe.from_bytes(streams.learn(small(clock=clock), two_dates(60)).to_bytes())
    streams.learn(model, two_dates()[60:])
    assert lines(model, "Clock") == [line]
    assert f"Not the clock: 'time': clock={clock!r}" in lines(model, "Not the clock")


def test_a_misspelt_clock_gets_one_warning():
    with pytest.warns(UserWarning, match="clock='tme' is not among .*'time'") as caught:
        streams.learn(small(clock="tme"), two_dates(40))
    assert len(caught) == 1 and caught[0].filename == streams.__file__


def test_text_cannot_be_the_clock():
    model = small(clock="when")
    with pytest.raises(TypeError, match="clock='when' must be a date or a number"):
        model.learn_one({"when": "Monday"}, 1.0)
    assert model.n_samples == 0


@pytest.mark.parametrize(
    "frequency, effect",
    [("B", lambda d: 10 * (d.day_of_week == 0)), ("ME", lambda d: 10 * (d.month == 12))],
    ids=["business days", "month ends"],
)
def test_a_forecast_without_features_continues_the_calendar(frequency, effect):
    dates = pd.date_range("2015-01-01", periods=134, freq=frequency)
    y, model = effect(dates), TPMoEForecaster(regressor=small())
    for date, v in zip(dates[:120], y + np.random.default_rng(0).normal(size=134), strict=False):
        model.learn_one(v, {"date": date})
    forecast = model.forecast(14)
    assert forecast == model.forecast(14, [{"date": date} for date in dates[120:]])
    assert streams.rmse(forecast - y[120:]) < 1


def test_a_forecast_repeats_a_season_that_grows_with_the_level():
    t, model = np.arange(132), TPMoEForecaster(regressor=small())
    y = (50 + 3 * t) * (1 + 0.4 * np.sin(2 * np.pi * t / 12))
    for v in y[:120] * np.random.default_rng(0).normal(1, 0.01, 120):
        model.learn_one(v)
    np.testing.assert_allclose(model.forecast(12), y[120:], rtol=0.05)


@pytest.mark.parametrize("seed", range(8))
def test_resuming_is_exact_on_untidy_series(seed):
    rng, n = np.random.default_rng(seed), 300
    hours = (
        24 * 83
        + np.arange(n) // (1 + seed % 3) * 2
        + rng.choice([0, 0.3, -30], n, p=[0.8, 0.1, 0.1])
    )
    model, resumed, resume_at = small(), None, rng.integers(n)
    for i, (hour, y) in enumerate(zip(hours, daily(hours), strict=True)):
        store = i % (1 + seed % 3)
        x = {"time": at(hour).replace(tzinfo=datetime.UTC).astimezone(untidy.ZONE), "store": store}
        x = {name: value for name, value in x.items() if rng.random() < 0.97}
        if i == resume_at:
            resumed = river_tpmoe.from_bytes(model.to_bytes())
        model.predict_one({"time": at(hour + 100), "store": 7})
        for each in filter(None, (model, resumed)):
            each.learn_one(x, y * 10**store)
    assert streams.learnt_state(resumed) == streams.learnt_state(model)
