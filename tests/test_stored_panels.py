"""Stored tables of series keep their keys, rows, categories and holidays."""

import json
import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import river_tpmoe
from river_tpmoe.cli import main
from tests import stored
from tests.stored import record_panels as record
from tests.stored.record_panels import HORIZON, N_DAYS


@pytest.fixture(params=sorted(stored.FOLDER.glob("v*-panels.zip")), ids=lambda path: path.name)
def folder(request, tmp_path, monkeypatch):
    shutil.unpack_archive(request.param, tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("name", record.FORECASTERS)
def test_a_keyed_forecaster_forecasts_as_well_as_it_did(folder, name):
    data = (folder / name).read_bytes()
    shops = pickle.loads(data) if "pickle" in name else river_tpmoe.from_bytes(data)
    assert set(shops) == set(record.SERIES)
    assert sum(shops[key].regressor.n_samples for key in shops) == len(record.sales(N_DAYS))

    found = record.forecast(shops)
    found["then"] = json.loads((folder / "expected.json").read_text())[name]
    found = found.merge(record.following())
    errors = found[["prediction", "then"]].sub(found["units"], axis=0).abs().mean()
    assert len(found) == HORIZON * len(shops)
    assert errors["prediction"] < stored.MSE_ALLOWANCE**0.5 * errors["then"]


@pytest.mark.parametrize("name", record.COMMANDS)
def test_a_command_learns_only_the_new_rows_and_knows_its_offers(folder, name):
    n_old = len(pd.read_csv(f"{name}.csv"))
    record.write_inputs(folder, record.sales(N_DAYS + HORIZON))
    result = CliRunner().invoke(main, record.COMMANDS[name].split(), catch_exceptions=False)
    assert result.exit_code == 0

    given, found = pd.read_csv(f"{name}.csv"), pd.read_csv(f"{name}-out.csv")
    assert found["units"].tolist() == given["units"].tolist()
    offers = found[n_old:].query("offer == 'half price'")
    assert np.median(offers["prediction"] / offers["units"]) == pytest.approx(1, abs=0.2)
