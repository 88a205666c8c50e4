"""Which cycles are found, and where a time lies in them."""

import numpy as np
import pandas as pd
import pytest

from river_tpmoe.inputs.smoothers.profiles import fit_profiles
from river_tpmoe.time.cycles import DAY, month_cycle, new_cycle, phase
from river_tpmoe.time.periods import Calendar, find_cycles

pytestmark = pytest.mark.filterwarnings("error")


def sine(t, period):
    return np.sin(2 * np.pi * t / period)


def periods(t, signal, seed, calendar=None):
    y = signal + np.random.default_rng(seed).normal(size=len(t))
    return find_cycles([(t.astype(float), y)], calendar).cycles["period"].tolist()


CASES = {
    "a day": (480, lambda t: 10 * sine(t, 24), [24]),
    "a clean day": (480, lambda t: 1e4 * sine(t, 24), [24]),
    "an odd length": (400, lambda t: 5 * sine(t, 37), [37]),
    "a sawtooth": (600, lambda t: 0.8 * (t % 48), [48]),
    "a weekend": (100, lambda t: 10.0 * (t % 7 > 4), [7]),
    "a year of weeks": (520, lambda t: 10 * sine(t, 365.2425 / 7), [365.2425 / 7]),
    "a tide": (900, lambda t: 10 * sine(t, 12.42), [12.42]),
    "a day in a week": (1200, lambda t: 10 * sine(t, 24) * (1 - 0.4 * (t % 168 >= 120)), [24, 168]),
    "a week and a year": (
        1500,
        lambda t: 6.0 * (t % 7 > 4) + 20 * sine(t, 365.2425),
        [7, 365.2425],
    ),
    "a day on a trend": (300, lambda t: t + 5 * sine(t, 24), [24]),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", CASES)
def test_the_period_is_the_true_one(name, seed):
    n, signal, true = CASES[name]
    t = np.arange(n)
    assert periods(t, signal(t), seed) == pytest.approx(true, rel=2e-3)


@pytest.mark.parametrize("seed", range(8))
def test_a_period_is_found_through_a_gap_in_random_times(seed):
    t = np.sort(np.random.default_rng(seed).uniform(0, 400, 400))
    t = t[np.abs(t - 190) > 38]
    assert periods(t, 10 * sine(t, 22.5), seed) == pytest.approx([22.5], abs=0.08)


@pytest.mark.parametrize("walk", [0, 0.3, 10])
def test_noise_and_drift_seldom_have_one(walk):
    drifts = walk * np.random.default_rng(99).normal(size=(40, 300)).cumsum(axis=1)
    assert sum(bool(periods(np.arange(300), y, seed)) for seed, y in enumerate(drifts)) <= 5


def test_the_calendars_months_are_found_in_daily_rows():
    days = pd.date_range("2021-01-01", periods=500)
    y = (
        10.0 * days.is_month_end
        + 6.0 * (days.day == 15)
        + np.random.default_rng(0).normal(size=500)
    )
    calendar = Calendar(days[0].timestamp(), DAY)
    [cycle] = find_cycles([(np.arange(500.0), y)], calendar).cycles
    assert cycle["days"] == 1


def test_the_phase_in_a_month_follows_the_calendar():
    days = pd.date_range("1890-01-01", "2110-01-01")
    cycle = month_cycle(days[0].timestamp(), DAY)[0]
    left = (days.days_in_month - days.day).to_numpy()
    expected = np.where(left < 3, 30 - left, days.day - 1)
    np.testing.assert_allclose(31 * phase(cycle, np.arange(len(days))), expected, atol=1e-6)


@pytest.mark.parametrize("growth", [0.0, 0.2])
def test_a_profile_and_its_growth_with_the_level_are_recovered(growth):
    rng, t = np.random.default_rng(0), np.arange(240.0)
    shape, trend = rng.normal(size=12), np.linspace(-2, 2, 240)
    shape -= shape.mean()
    y = trend + (1 + growth * trend) * shape[np.arange(240) % 12] + rng.normal(0, 0.05, 240)
    found = fit_profiles(new_cycle(12), t, y, np.ones(240), 0.2)
    np.testing.assert_allclose(found.values, shape, atol=0.08)
    assert found.growth == pytest.approx(growth, abs=0.02)
