import datetime as dt
import math
import sys
from pathlib import Path

from matplotlib import dates, image

from river_tpmoe.panel.predictor import Result
from river_tpmoe.runs import plot_points


def lines(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def test_a_run_is_drawn_in_its_own_dates_and_units(cli, series, parse, drawn):
    rows = parse(cli("run - --target y --horizon 3 --output - --plot a.png", input=series()).stdout)
    [ax] = drawn[0].axes
    days = dates.date2num([dt.date.fromisoformat(row["day"]) for row in rows])
    observed = [[day, float(row["y"])] for day, row in zip(days, rows[:24], strict=False)]
    predicted = [[day, float(row["prediction"])] for day, row in zip(days, rows, strict=True)]
    assert ax.collections[0].get_offsets().tolist() == observed
    assert lines(ax)["one-step mean"][8:].tolist() == predicted[8:24]
    assert all(math.isnan(mean) for _, mean in lines(ax)["one-step mean"][:2])
    assert lines(ax)["forecast"].tolist() == predicted[24:]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("day", "y")
    assert image.imread("a.png").std() > 0


def test_each_group_has_a_panel_with_its_forecast(cli, sales, drawn):
    cli("run - --target y --by store --horizon 2 --plot a.svg", input=sales(0, 8))
    levels = {ax.get_title("left"): round(lines(ax)["forecast"][-1, 1], -2) for ax in drawn[0].axes}
    assert levels == {"North": 100, "South": 1000, "East": 400}


def test_a_resumed_run_draws_the_skipped_rows_too(cli, series, drawn):
    cli("run - --target y --state model", input=series(0, 10))
    cli("run - --target y --state model --plot a.svg", input=series(0, 14))
    assert len(drawn[0].axes[0].collections[0].get_offsets()) == 14


def test_a_feature_out_of_order_is_no_axis(cli, series, drawn):
    cli("run - --target y --features temp --plot a.svg", input=series())
    [ax] = drawn[0].axes
    assert (ax.get_xlabel(), list(ax.lines[0].get_xdata())) == ("row", list(range(1, 25)))
    assert "<svg" in Path("a.svg").read_text()


def test_one_row_without_a_target_can_be_drawn(cli):
    cli("run - --target y --state model", input="t,y\n0,5\n")
    cli("run - --target y --state model --plot a.png", input="t,y\n1,\n")
    assert image.imread("a.png").std() > 0


def test_a_long_stream_is_thinned_evenly_but_for_its_alarms_and_its_end(monkeypatch):
    monkeypatch.setattr(plot_points, "MAX_POINTS", 100)
    monkeypatch.setattr(plot_points, "_KEPT_WHOLE", 5)
    thinned = plot_points.PlotPoints()
    for i in range(1000):
        thinned.add(i, math.sin(i / 50), Result(0, ((-1, 1),), has_unit=True, alarm=i == 333))
    kept = sorted([*range(0, 1000, 16), 333, *range(995, 1000)])
    assert [point.time for point in thinned.points()] == kept


def test_without_matplotlib_the_run_does_not_start(cli, series, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    result = cli("run - --target y --output - --plot a.png", input=series(), code=5)
    assert "pip install matplotlib" in result.stderr
    assert result.stdout == ""


def test_an_incident_is_a_span_in_the_summary_and_the_picture(cli):
    rows = [(row, 0 if 200 <= row < 205 else 50 + math.sin(row * row)) for row in range(260)]
    text = "t,y\n" + "".join(f"{t},{y}\n" for t, y in rows)
    said = cli("run - --target y --alarms --plot out.svg", input=text).stderr
    *listed, expected = said.split("line 202")[1].splitlines()[0].split()
    assert listed == ["200", "205", "low", "0"] and 49 < float(expected) < 51
    with open("out.svg") as file:
        picture = file.read()
    assert all(f" {label} -->" in picture for label in ("low", "incident", "expected"))
