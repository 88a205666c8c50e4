"""The released command's flags and columns stay, and its state resumes."""

import json
import shutil
import statistics
import zipfile
from pathlib import Path

import pandas as pd
import pytest

import river_tpmoe
from river_tpmoe.cli import main
from river_tpmoe.estimators.layout import layout_of
from tests import stored
from tests.stored import record_files

FLAGS = [(name, flag) for name, flags in stored.SURFACE["commands"].items() for flag in flags]


@pytest.mark.parametrize("command", stored.SURFACE["commands"])
def test_a_command_stays_and_requires_nothing_new(cli, command):
    assert "Usage:" in cli(f"{command} --help").stdout
    released = stored.SURFACE["commands"][command]
    for parameter in (main.commands[command] if command else main).params:
        was_required = any(released.get(flag, {}).get("required") for flag in parameter.opts)
        assert was_required or not parameter.required, parameter.opts


@pytest.mark.parametrize(("command", "flag"), FLAGS)
def test_a_flag_means_the_same(command, flag):
    released = stored.SURFACE["commands"][command][flag]
    [found] = [p for p in (main.commands[command] if command else main).params if flag in p.opts]
    assert getattr(found, "is_flag", False) == released.get("is_flag", False)
    assert found.multiple or not released.get("multiple")
    if flag == "--broker-timeout":  # waiting longer breaks no program
        assert found.default >= released["default"]
    elif "default" in released and flag != "--series":  # the demo shows more without it
        assert found.default == released["default"]
    for choice in released.get("choices", []):
        assert found.type.convert(choice, found, None) == choice


def test_the_output_keeps_its_columns_in_their_places(cli):
    expected = ["t", "y", *stored.SURFACE["output columns"]]
    for name in "out.csv", "out.tsv", "out.jsonl":
        cli(f"run - --target y --output {name}", input="t,y\n1,2\n")
    assert Path("out.csv").read_text().splitlines()[0].split(",")[: len(expected)] == expected
    assert Path("out.tsv").read_text().splitlines()[0].split("\t")[: len(expected)] == expected
    assert json.loads(Path("out.jsonl").read_text()).keys() >= set(expected)


def test_a_released_state_goes_on_after_its_bookmark(cli, parse):
    """The input has grown since the release learnt its first rows."""
    shutil.copytree(stored.FOLDER / "v1-cli", ".", dirs_exist_ok=True)
    learnt, before = stored.LEARNT["cli"], Path("output.csv").read_bytes()
    command = "run input.csv --target load --seed 4 --state state.tpmoe --output output.csv"
    assert f"Skipped {learnt['n_samples']} rows" in cli(command).stderr

    assert Path("output.csv").read_bytes().startswith(before)
    rows, given = (parse(Path(name).read_text()) for name in ("output.csv", "input.csv"))
    assert [row["day"] for row in rows] == [row["day"] for row in given]
    assert all(row.keys() == rows[0].keys() for row in rows)
    errors = [float(row["prediction"]) - float(row["load"]) for row in rows[learnt["n_samples"] :]]
    assert statistics.fmean(e**2 for e in errors) < stored.MSE_ALLOWANCE * learnt["mse"]

    model = river_tpmoe.load("state.tpmoe")
    assert model.n_samples == learnt["n_samples"] + learnt["next_rows"]
    assert stored.options(model, learnt["options"]) == learnt["options"]
    assert layout_of(model).features == ["day", "temperature"], "it was not using the text"
    assert f"Skipped {model.n_samples} rows" in cli(command).stderr


def test_a_released_state_forecasts_and_watches(cli, parse):
    shutil.copytree(stored.FOLDER / "v1-cli", ".", dirs_exist_ok=True)
    options = "--state state.tpmoe --time day --horizon 2 --alarms --output -"
    rows = parse(cli(f"run input.csv --target load {options}").stdout)
    assert [row["day"] for row in rows[-3:]] == ["2024-04-19", "2024-04-20", "2024-04-21"]
    assert river_tpmoe.load("state.tpmoe").regressor.n_samples == 110


def test_a_released_bookmark_passes_over_rows_that_were_bad_then(cli):
    """The release skipped a row with a placeholder, so its digests lack that row."""
    shutil.copytree(stored.FOLDER / "v1-cli", ".", dirs_exist_ok=True)
    lines = Path("input.csv").read_text().splitlines(keepends=True)
    lines.insert(40, "2024-02-08,Oslo,1.5,unavailable\n")
    Path("input.csv").write_text("".join(lines))
    command = "run input.csv --target load --state state.tpmoe --skip-bad-rows"
    assert "30 learnt, 30 scored" in cli(command).stderr
    assert "Skipped 111 rows" in cli(command).stderr


@pytest.mark.parametrize("name", record_files.INPUTS)
def test_a_state_from_any_format_goes_on_at_the_right_row(cli, name):
    """The release digested these rows as text, and took the subtotals of the report for data."""
    shutil.unpack_archive(stored.FOLDER / "v3-files.zip")
    n_series = 1 + (name == "wide.parquet")
    [output] = Path().glob(f"{name}.out.*")
    read = pd.read_parquet if output.suffix == ".parquet" else pd.read_csv
    before = read(output)
    for file, n_skipped, n_learnt in (
        (name, 20, 0),
        (f"grown-{name}", 20, 4),
        (f"grown-{name}", 24, 0),
    ):
        said = cli("", *record_files.command(name, file)).stderr
        assert f"Skipped {n_skipped * n_series} rows" in said
        assert f": {n_learnt * n_series} learnt" in said
    after = read(output)
    assert list(after) == list(before) and len(after) == len(before) + 4 * n_series
    assert list(after["prediction"][: len(before)]) == list(before["prediction"])
    if "--by" in record_files.INPUTS[name][1]:
        with zipfile.ZipFile(f"{name}.state") as state:
            assert len(json.loads(state.read("index.json"))["groups"]) == 2
