import datetime as dt
import math
import sys
import types
from pathlib import Path

import pytest
from matplotlib import image

from river_tpmoe import plot
from river_tpmoe.cli import picture


@pytest.fixture
def drawn(monkeypatch):
    """The arguments of the last call of `plot_predictions`."""
    seen = {}
    draw = plot.plot_predictions

    def spy(x, y, mean, lower, upper, **options):
        seen.update(x=x, y=y, mean=mean, **options)
        return draw(x, y, mean, lower, upper, **options)

    monkeypatch.setattr(plot, "plot_predictions", spy)
    return seen


def test_a_run_is_drawn_in_its_own_dates_and_units(cli, series, parse, drawn):
    rows = parse(cli("run - --target y --output - --plot a.png", input=series()).stdout)
    assert drawn["x"] == [dt.datetime.fromisoformat(row["day"]) for row in rows]
    assert drawn["y"] == [float(row["y"]) for row in rows]
    assert list(drawn["mean"][1:]) == [float(row["prediction"]) for row in rows[1:]]
    assert (drawn["xlabel"], drawn["ylabel"]) == ("day", "y")
    assert image.imread("a.png").std() > 0


def test_a_feature_out_of_order_is_no_axis(cli, series, drawn):
    cli("run - --target y --features temp --plot a.svg", input=series())
    assert (drawn["xlabel"], drawn["x"]) == ("row", list(range(1, 25)))
    assert "<svg" in Path("a.svg").read_text()


def test_one_row_without_a_target_can_be_drawn(cli):
    cli("run - --target y --plot a.png", input="t,y\n1,\n")
    assert image.imread("a.png").std() > 0


def test_a_long_stream_is_thinned_evenly(tmp_path, monkeypatch, drawn):
    monkeypatch.setattr(picture, "MAX_POINTS", 100)
    sketch = picture.Picture(tmp_path / "a.png")
    for i in range(1000):
        sketch.add({"t": i}, math.sin(i / 50), (0, -1, 1), i)
        assert len(sketch.points) <= 100
    model = types.SimpleNamespace(n_samples=1000, assignments=list(range(300, 1000)))
    sketch.save(model, title="sine", ylabel="y")
    assert drawn["x"] == list(range(0, 1000, 16))
    assert drawn["experts"] == [i if i >= 300 else None for i in drawn["x"]]
    assert drawn["title"] == "sine (one row in 16)"


def test_without_matplotlib_the_run_does_not_start(cli, series, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    result = cli("run - --target y --output - --plot a.png", input=series(), code=5)
    assert "pip install matplotlib" in result.stderr
    assert result.stdout == ""
