"""A forecast follows from the rows learnt and the rows asked for, and from nothing else."""

import datetime as dt
import pickle

import numpy as np
import pytest

import river_tpmoe
from river_tpmoe import TPMoEForecaster


def rows(n, hours):
    rng, start = np.random.default_rng(0), dt.datetime(2024, 1, 1)
    for i, heat in enumerate(rng.normal(size=n)):
        level = (50 + 10 * np.sin(2 * np.pi * i / 24) + 3 * heat) * (1 if i < 250 else 0.2)
        yield {"at": start + dt.timedelta(hours=hours * i), "heat": heat}, level + rng.normal()


def answers(model, xs):
    return [(d.mean, d.quantile(0.9)) for d in model.forecast_dist(len(xs), xs)]


@pytest.mark.parametrize("hours", [1, 24])
def test_asking_and_saving_change_nothing(hours):
    stream, asked, left = list(rows(340, hours)), TPMoEForecaster(seed=1), TPMoEForecaster(seed=1)
    for i, (x, y) in enumerate(stream[:300]):
        if i % 11 == 0:
            asked.forecast(3, [x for x, _ in stream[i : i + 3]] if i % 2 else None)
        asked.learn_one(y, x)
        left.learn_one(y, x)
    assert asked.to_bytes() == left.to_bytes()
    future = [x for x, _ in stream[300:]]
    expected = answers(left, future)
    for model in asked, river_tpmoe.from_bytes(asked.to_bytes()), pickle.loads(pickle.dumps(asked)):
        assert answers(model, future) == expected
    assert answers(left, future[:3]) == expected[:3]
