"""The models of `v*-more-models.zip` open with all that they had learnt, and go on as well.

A later version need not predict the same digits, except with the paper's models.
"""

import json
import re
import zipfile
from unittest.mock import ANY

import numpy as np
import pytest

import river_tpmoe
from tests import stored
from tests.stored import record_late
from tests.stored import record_more as record
from tests.stored.record_more import CASES, HORIZON, PAPER_CASES

MSE_ALLOWANCE = 1.15
COVERAGE_ALLOWANCE = 0.05  # three standard errors of a share of 90% in 300 rows
FALSE_PERIOD = "categories", "no-memory"  # version 2 found a period that their rows do not have


@pytest.fixture(params=sorted(stored.FOLDER.glob("v*-more-models.zip")), ids=lambda p: p.name)
def archive(request):
    return zipfile.Path(request.param)


def opened(archive, name):
    return river_tpmoe.from_bytes((archive / f"{name}.tpmoe").read_bytes())


def expected(archive, name):
    return json.loads((archive / "expected.json").read_text())[name]


@pytest.mark.parametrize("name", CASES | PAPER_CASES)
def test_it_has_its_rows_features_clock_series_and_period(archive, name):
    model, then = opened(archive, name), expected(archive, name)["summary"]
    if name in FALSE_PERIOD:
        then = then | {"Period": ANY}
    assert record.summary(model) == then
    assert record.summary(river_tpmoe.from_bytes(model.to_bytes())) == then


@pytest.mark.parametrize("name", CASES)
def test_it_knows_its_levels(archive, name):
    """Each mean is in its recorded 90% interval, which is narrow beside the levels' spread."""
    model = opened(archive, name)
    for x, (_, low, high) in zip(
        CASES[name].probes, expected(archive, name)["probes"], strict=True
    ):
        assert low <= record.prediction(model, x)[0] <= high, x


@pytest.mark.parametrize("name", CASES)
def test_it_goes_on_as_well_as_it_did(archive, name):
    model, rows, then = opened(archive, name), CASES[name].following, expected(archive, name)
    now = record.scores(record.go_on(model, rows), rows)
    assert now["mse"] <= MSE_ALLOWANCE * then["mse"]
    assert now["coverage"] >= min(then["coverage"], 0.9) - COVERAGE_ALLOWANCE
    assert record.summary(model)["n_samples"] == len(CASES[name].past) + len(rows)


@pytest.mark.parametrize("name", PAPER_CASES)
def test_the_papers_models_go_on_with_the_same_digits(archive, name):
    found = record.go_on(opened(archive, name), PAPER_CASES[name].following)
    # The last bits of a sum depend on the processor's vector width.
    np.testing.assert_allclose(found, expected(archive, name)["predictions"], rtol=1e-9, atol=1e-12)


def test_a_point_detector_needs_no_second_warm_up(archive):
    detector, rows = opened(archive, "point-detector"), CASES["point-detector"].following
    then = expected(archive, "point-detector")["anomaly_scores"]
    assert detector.kind == "point"
    assert [detector.score_one(x, y) for x, y in rows[: len(then)]] == pytest.approx(then, abs=0.2)
    assert detector.score_one(rows[0][0], 100) > 0.99


def test_a_forecaster_forecasts_as_well_as_it_did(archive):
    forecaster, then = opened(archive, "forecaster"), expected(archive, "forecaster")
    rmse = then["forecast_mse"] ** 0.5
    assert forecaster.forecast(HORIZON) == pytest.approx(then["forecast"], abs=rmse)
    found = record.forecast_mse(forecaster, CASES["forecaster"].following)
    assert found <= MSE_ALLOWANCE * then["forecast_mse"]


@pytest.mark.parametrize("path", sorted(stored.FOLDER.glob("v*-late.zip")), ids=lambda p: p.name)
def test_predictions_that_were_open_are_matched_with_their_targets(path):
    model = opened(zipfile.Path(path), "late")
    for _, x, y in record_late.AFTER:
        model.learn_one(x, y)
    [delay] = re.findall(r"Targets usually come (\d+) rows", model.debug_one({}))
    assert int(delay) > record_late.DELAY / 2
