"""What each version from 2 on has stored opens whole, and goes on as well as it did."""

import csv
import json
import pickle
import shutil

import pytest
from click.testing import CliRunner

import river_tpmoe
from river_tpmoe.cli import main
from tests import stored
from tests.stored import record
from tests.stored.record import NEXT_ROWS, SALES

VERSIONS = sorted(int(path.name[1]) for path in stored.FOLDER.glob("v?-models.zip"))


@pytest.fixture(params=VERSIONS, ids="version {}".format)
def folder(request, tmp_path, monkeypatch):
    shutil.unpack_archive(stored.FOLDER / f"v{request.param}-models.zip", tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def expected(folder, name):
    return json.loads((folder / "expected.json").read_text())[name]


@pytest.mark.parametrize("name", record.ROWS)
def test_a_model(folder, name):
    data, then, rows = (folder / name).read_bytes(), expected(folder, name), record.ROWS[name]
    model = stored.unpickle(data) if "pickle" in name else river_tpmoe.from_bytes(data)
    regressor = record.regressor_of(model)
    assert (type(model).__name__, regressor.n_samples) == (then["kind"], len(rows) - NEXT_ROWS)
    assert {key: repr(getattr(regressor, key)) for key in then["options"]} == then["options"]
    low, high = then["interval"]
    interval = regressor.predict_dist_one(rows[-NEXT_ROWS][0]).interval(0.9)
    if "paper" in name:
        assert [interval.lower, interval.upper] == pytest.approx([low, high], abs=1e-6)
    assert low < (interval.lower + interval.upper) / 2 < high
    assert 0.5 < (interval.upper - interval.lower) / (high - low) < 2.5
    assert record.mse(model, rows[-NEXT_ROWS:]) < stored.MSE_ALLOWANCE * then["mse"]


def test_a_detector_needs_no_second_warm_up(folder):
    x, y = record.ROWS["incidents.tpmoe"][-NEXT_ROWS]
    detector = river_tpmoe.load("incidents.tpmoe")
    assert detector.score_one(x, y) < 0.5 <= detector.score_one(x, y + 100)
    detector.learn_one(x, y + 100)
    incident = river_tpmoe.from_bytes(detector.to_bytes()).incident
    assert incident[1:4] == (None, "high", y + 100) and abs(incident.expected - y) < 20


def test_a_distribution(folder):
    dist = pickle.loads((folder / "distribution.pickle").read_bytes())
    assert dist.bounds == (0, None)
    ends = [dist.quantile(0.05), dist.quantile(0.95)]
    assert ends == pytest.approx(expected(folder, "stores.tpmoe")["interval"])


@pytest.mark.parametrize("name", record.COMMANDS)
def test_a_command_goes_on_after_its_bookmark(folder, name):
    record.write_input(folder / "input.csv", SALES)
    result = CliRunner().invoke(main, record.COMMANDS[name].split(), catch_exceptions=False)
    assert result.exit_code == 0 and f"Skipped {len(SALES) - NEXT_ROWS} rows" in result.stderr
    with open(f"{name}.csv", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["units"]]
    assert [float(row["units"]) for row in rows] == [y for _, y in SALES]
    first = rows[-NEXT_ROWS:][:6]  # a model that had forgotten would predict 0, then another store
    assert [float(row["prediction"]) for row in first] == pytest.approx(
        [float(row["units"]) for row in first], rel=0.3
    )


@pytest.mark.parametrize("folder", VERSIONS[1:], indirect=True)
def test_a_keyed_forecaster(folder):
    shops = river_tpmoe.load("keyed.tpmoe")
    assert list(shops.forecast(3)["median"]) == pytest.approx(expected(folder, "keyed.tpmoe"), 0.2)
    shops.learn_many(record.as_frame(SALES))
    assert sum(shops[key].regressor.n_samples for key in shops) == len(SALES)


@pytest.mark.parametrize("folder", VERSIONS[1:], indirect=True)
def test_groups_that_were_stored_as_rows(folder):
    record.write_input(folder / "young.csv", SALES[:36])
    resumed = CliRunner().invoke(main, record.YOUNG_COMMAND).stdout.splitlines()
    whole = CliRunner().invoke(main, record.YOUNG_COMMAND.replace("--state young", "")).stdout
    assert resumed[1:] == whole.splitlines()[31:] and len(resumed) == 7
