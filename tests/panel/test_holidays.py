"""Public holidays in daily, weekly and monthly rows."""

import holidays
import numpy as np
import pandas as pd
import pytest

import river_tpmoe
from river_tpmoe.panel import holidays as lookup
from tests.panel.test_forecaster import trained


def test_a_holiday_is_foreseen_even_if_it_has_been_renamed(monkeypatch):
    days = pd.date_range("2021-01-01", "2024-03-26")
    good_fridays = days.isin(pd.to_datetime(["2021-04-02", "2022-04-15", "2023-04-07"]))
    noise = np.random.default_rng(0).normal(0, 1, len(days))
    frame = pd.DataFrame({"ds": days, "y": 100 - 60 * good_fridays + noise})
    saved = trained(frame, by=None, holidays="DE-BY").to_bytes()
    for prefix in "", "New ":
        monkeypatch.setattr(lookup, "_ORDINARY_DAY", f"{prefix}no holiday")
        monkeypatch.setattr(
            lookup, "_of_span", getattr(lookup._of_span, "__wrapped__", lookup._of_span)
        )
        monkeypatch.setattr(
            lookup,
            "_name",
            lambda code, day, p=prefix: p + (lookup._calendar(code).get(day) or "no holiday"),
        )
        model = river_tpmoe.from_bytes(saved)
        assert list(model.forecast(4)["median"]) == pytest.approx([100, 100, 40, 100], abs=15)
        assert model[None].forecast(4) == list(model.forecast(4)["prediction"])


@pytest.mark.parametrize(("rule", "label"), [("W", "right"), ("W", "left"), ("MS", "left")])
def test_a_week_or_a_month_has_the_holidays_of_all_its_days(rule, label):
    days, public = pd.date_range("2015-01-01", "2024-12-31"), holidays.DE(years=range(2015, 2025))
    is_shut = np.array([day in public for day in days]) & (days.day_of_week < 5)
    daily = pd.Series(np.random.default_rng(1).poisson(400 * ~is_shut), days)
    sums = daily.resample(rule, label=label, closed=label).sum()[1:-1]
    frame, n = pd.DataFrame({"ds": sums.index, "y": sums.to_numpy()}), len(sums) // 5
    without, with_them = (
        np.abs(
            trained(frame[:-n], by=None, holidays=code).forecast(n)["median"]
            - frame["y"][-n:].to_numpy()
        ).mean()
        for code in (None, "DE")
    )
    assert with_them < 0.75 * without
