"""What may go in, and what is refused."""

import datetime as dt
import decimal
import fractions
import math

import numpy as np
import pandas as pd
import pytest

from river_tpmoe import TPMoERegressor
from river_tpmoe.inputs.features import MAX_FEATURES, read_feature
from tests import streams

DAY = 86_400.0


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (3, 3),
        (True, 1),
        (decimal.Decimal("1.5"), 1.5),
        (fractions.Fraction(1, 4), 0.25),
        (np.float32(0.5), 0.5),
        (np.uint8(200), 200),
        (np.bool_(True), 1),
        (dt.datetime(1970, 1, 2), DAY),
        (dt.datetime(1970, 1, 2, 1, tzinfo=dt.timezone(dt.timedelta(hours=1))), DAY),
        (dt.date(1969, 12, 31), -DAY),
        (dt.timedelta(days=1), DAY),
        (np.datetime64("1970-01-02"), DAY),
        (np.datetime64("1970-01-02", "ns"), DAY),
        (np.timedelta64(24, "h"), DAY),
        (pd.Timestamp("1970-01-02"), DAY),
        (pd.Timedelta(days=1), DAY),
    ],
    ids=repr,
)
def test_values(value, expected):
    assert read_feature("a", value) == expected


@pytest.mark.parametrize(
    "value",
    [
        None,
        math.nan,
        np.float32("nan"),
        decimal.Decimal("sNaN"),
        pd.NA,
        pd.NaT,
        np.datetime64("NaT", "s"),
    ],
    ids=repr,
)
def test_a_missing_value_is_an_absent_one(value):
    model = streams.learn(TPMoERegressor(seed=1), streams.regression(12))
    assert model.predict_one({"x0": value, "x1": 1.0}) == model.predict_one({"x1": 1.0})


def test_missing_is_not_zero_and_widens_the_interval():
    stream = [({**x, "x0": x["x0"] + 100}, y) for x, y in streams.regression(200)]
    model = streams.learn(TPMoERegressor(seed=1), stream)
    known = model.predict_one({"x0": 100, "x1": 0, "x2": 0}, with_interval=True)
    unknown = model.predict_one({"x1": 0, "x2": 0}, with_interval=True)
    assert abs(unknown.center) < 1
    assert 4 < unknown.width < 25
    assert known.width < 1


def test_keys_of_any_types_in_any_order():
    keys = [("a", 1), 7, None, frozenset({1}), "name", 2.5, dt.date(2024, 1, 1)]
    stream = [
        (dict(zip(keys, x.values(), strict=True)), y) for x, y in streams.regression(40, 0, 7)
    ]
    backwards = [(dict(reversed(x.items())), y) for x, y in stream]
    errors = streams.errors(TPMoERegressor(seed=1), stream)
    assert (streams.errors(TPMoERegressor(seed=1), backwards) == errors).all()


def test_letter_case_does_not_reorder_features():
    stream = streams.regression(30)
    shouted = [({"x0": x["x0"], "X1": x["x1"], "x2": x["x2"]}, y) for x, y in stream]
    errors = streams.errors(TPMoERegressor(seed=1), stream)
    assert (streams.errors(TPMoERegressor(seed=1), shouted) == errors).all()


def test_no_features_at_all():
    stream = [({}, y) for y in streams.noisy_sine(300)]
    assert streams.rmse(streams.errors(TPMoERegressor(seed=1), stream)[100:]) < 0.14


def test_a_feature_that_first_appears_at_row_5000_is_used():
    model = TPMoERegressor(seed=1, n_particles=4)
    streams.learn(model, [({"x2": x["x2"]}, y) for x, y in streams.regression(5000)])
    assert streams.rmse(streams.errors(model, streams.regression(350, seed=1))[250:]) < 0.8


def test_fifty_features():
    errors = streams.errors(TPMoERegressor(seed=1), streams.regression(400, features=50))
    assert streams.rmse(errors[300:]) < 1.0  # the target's deviation is 2.1


@pytest.mark.parametrize(
    ("x", "y", "error", "message"),
    [
        ({"new": 1.0, "x0": "Oslo"}, 1.0, TypeError, "'x0'.*OneHotEncoder"),
        ({"x0": "1.5"}, 1.0, TypeError, "'x0'.*OneHotEncoder"),
        ({"x0": [1.0]}, 1.0, TypeError, "'x0'.*list"),
        ({"x0": 1j}, 1.0, TypeError, "'x0'.*complex"),
        ({"new": 1.0, "x1": -math.inf}, 1.0, ValueError, "'x1'.*finite"),
        ({"x1": 10**400}, 1.0, ValueError, "'x1'.*finite"),
        (dict.fromkeys(range(MAX_FEATURES), 1.0), 1.0, ValueError, f"{MAX_FEATURES} distinct"),
        ([1.0], 1.0, TypeError, "x must be a dict"),
        ({"new": 1.0}, None, ValueError, "target"),
        ({"new": 1.0}, math.nan, ValueError, "target"),
        ({"new": 1.0}, math.inf, ValueError, "target"),
        ({"new": 1.0}, "1", TypeError, "target"),
    ],
)
def test_an_error_names_its_cause_and_changes_nothing(x, y, error, message):
    model = streams.learn(TPMoERegressor(seed=1), streams.regression(10))
    before = model.to_bytes()
    with pytest.raises(error, match=message):
        model.learn_one(x, y)
    if message != "target":
        with pytest.raises(error, match=message):
            model.predict_one(x)
    assert model.to_bytes() == before
