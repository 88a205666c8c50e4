"""Times reach the model with their own UTC offsets, and are ordered as the moments they are."""

import json
from pathlib import Path

import pandas as pd
import pytest
from matplotlib import dates

from river_tpmoe import TPMoERegressor

# The clocks go back after the third of these, from 02:30 to 02:00.
NIGHT = pd.date_range("2024-10-27 01:30", periods=6, freq="30min", tz="Europe/Berlin")
ISO = [moment.isoformat() for moment in NIGHT]
RESUME = "run - --target y --state model"


def as_csv(cells):
    return "at,y\n" + "".join(f"{cell},{i}\n" for i, cell in enumerate(cells))


@pytest.fixture
def given(monkeypatch):
    """The values of `at` that each of the model's methods got, in ISO 8601."""
    seen = {"predict_dist_one": [], "learn_one": []}

    def spy_on(name):
        method = getattr(TPMoERegressor, name)

        def spy(self, x, *rest):
            if "at" in x:  # not the rows that compilation learns
                seen[name].append(x["at"].isoformat())
            return method(self, x, *rest)

        monkeypatch.setattr(TPMoERegressor, name, spy)

    for name in seen:
        spy_on(name)
    return seen


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S%z",
        "%d.%m.%Y %H:%M %z",
        "%d %b %Y %H:%M:%S %z",
        "%a %b %d %Y %H:%M:%S GMT%z",
        "%Y-%m-%d %H:%M UTC%z",
    ],
)
def test_each_time_keeps_its_offset_across_a_change_of_the_clocks(cli, parse, given, spelling):
    cells = list(NIGHT.strftime(spelling))
    result = cli("run - --target y --output -", input=as_csv(cells))
    assert given == {"predict_dist_one": ISO, "learn_one": ISO}
    assert [row["at"] for row in parse(result.stdout)] == cells
    assert "backwards" not in result.stderr


def test_json_lines_keep_their_offsets(cli, given):
    lines = "".join(json.dumps({"at": cell, "y": 1}) + "\n" for cell in ISO)
    cli("run - --target y --output out.jsonl", input=lines)
    assert given["learn_one"] == ISO
    assert [json.loads(line)["at"] for line in Path("out.jsonl").read_text().splitlines()] == ISO


def test_times_with_and_without_an_offset_share_a_column(cli, given, drawn):
    cells = ["2024-10-27", "2024-10-27T03:00:00+02:00", "2024-10-27T02:00:00"]
    assert "backwards" not in cli(f"{RESUME} --plot a.svg", input=as_csv(cells)).stderr
    assert given["learn_one"] == ["2024-10-27T00:00:00", *cells[1:]]
    places = drawn[0].axes[0].collections[0].get_offsets()[:, 0]
    assert list(places) == list(dates.date2num(pd.date_range("2024-10-27", periods=3, freq="h")))


def test_a_later_wall_clock_can_be_a_step_backwards(cli):
    said = cli("run - --target y", input=as_csv([ISO[0], ISO[3], ISO[2]])).stderr
    assert "2024-10-27 02:30:00+02:00 follows 2024-10-27 02:00:00+01:00" in said


def test_overlaps_are_judged_in_utc(cli):
    cli(RESUME, input=as_csv(ISO[:3]))
    assert "1 learnt" in cli(RESUME, input=as_csv(ISO[3:4])).stderr
    assert "Skipped 1 row whose time" in cli(RESUME, input=as_csv(ISO[2:3])).stderr
