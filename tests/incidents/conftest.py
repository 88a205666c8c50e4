"""An hourly metric with a daily and a weekly season, and a detector that knows five weeks of it."""

import numpy as np
import pandas as pd
import pytest

import river_tpmoe
from river_tpmoe import TPMoEAnomalyDetector, TPMoERegressor

TRAINED = 5 * 168


def new_detector(**options):
    regressor = TPMoERegressor(**{"seed": 1, "n_jobs": 1} | options)
    return TPMoEAnomalyDetector(regressor=regressor, kind="incident")


def usual(times):
    hours = np.asarray(times.hour + times.minute / 60)
    return (300 + 700 * np.exp(-(((hours - 14) / 4.5) ** 2))) * np.where(
        times.day_of_week > 4, 0.55, 1
    )


def noisy(times):
    return usual(times) * np.random.default_rng(1).lognormal(0, 0.04, len(times))


def alarms(detector, times, targets):
    """The rows that raise one. `times` is None for a series without a clock."""
    found = []
    for row, y in enumerate(targets):
        x = {} if times is None else {"t": times[row]}
        found += [row] * (detector.score_one(x, y) >= 0.5)
        detector.learn_one(x, y)
    return found


_ALL = pd.date_range("2025-01-06", periods=TRAINED + 700, freq="h")
#: The hours that follow the five weeks. They start on a Monday at midnight.
TIMES = _ALL[TRAINED:]


@pytest.fixture(scope="session")
def five_weeks():
    detector = new_detector()
    found = alarms(detector, _ALL[:TRAINED], noisy(_ALL)[:TRAINED])
    assert all(row < 2 * 168 for row in found), "only the first weekends are news"
    return detector.to_bytes()


@pytest.fixture
def hourly(five_weeks):
    return river_tpmoe.from_bytes(five_weeks)


@pytest.fixture
def y():
    """Ordinary targets for `TIMES`."""
    return noisy(_ALL)[TRAINED:]
