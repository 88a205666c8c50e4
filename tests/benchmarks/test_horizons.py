import datetime as dt

import numpy as np
import pytest
from sklearn.metrics import mean_pinball_loss

from benchmarks import data, horizons


def test_every_task_has_a_recipe():
    assert sorted(horizons.TASKS) == sorted(data.names("horizons"))
    assert sum(task.role == "validation" for task in horizons.TASKS.values()) == 6


def test_the_loss_is_twice_the_mean_pinball_loss():
    rng = np.random.default_rng(0)
    actual, quantiles = rng.normal(size=30), np.sort(rng.normal(size=(30, 9)))
    each = [mean_pinball_loss(actual, q, alpha=(k + 1) / 10) for k, q in enumerate(quantiles.T)]
    assert horizons.loss(quantiles, actual) == pytest.approx(2 * np.mean(each))


def test_a_task_is_scored_beside_the_better_naive_forecast(local_copy):
    days = [dt.date(2020, 1, 1) + dt.timedelta(i) for i in range(90)]
    lines = [f"{day},{10 * (i % 7) + i / 7}" for i, day in enumerate(days)]
    local_copy("horizons/births.csv", ["ds,y", *lines])
    found = horizons.score(horizons.Task("births", "tuning", 7, 7, 1.0))
    assert found.naive == pytest.approx(1.0)  # a week's rise
    assert found.loss < found.naive
