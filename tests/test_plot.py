import datetime as dt
import decimal
import importlib
import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import colors, dates, pyplot
from matplotlib.figure import Figure

from river_tpmoe import KeyedForecaster, StudentTMixture
from river_tpmoe.plot import plot_calibration, plot_forecast, plot_predictions

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")

DAY = dt.datetime(2024, 3, 1)


@pytest.fixture
def ax():
    return Figure(figsize=(6, 3), dpi=40).subplots()


def draw(ax, y, x=None, mean=None, **options):
    mean = np.zeros(len(y)) if mean is None else np.array(mean, float)
    x = range(len(y)) if x is None else x
    assert plot_predictions(x, y, mean, mean - 1, mean + 1, ax=ax, **options) is ax
    ax.figure.savefig(io.BytesIO(), format="png")


@pytest.mark.parametrize("zone", [None, dt.timezone(dt.timedelta(hours=-5))])
@pytest.mark.parametrize("others", [[], [DAY]])
@pytest.mark.parametrize("end", [dt.datetime(1, 1, 1), dt.datetime(9999, 12, 31)])
def test_a_date_at_an_end_of_the_calendar_is_drawn(ax, end, others, zone):
    x = [date.replace(tzinfo=zone) for date in [end, *others]]
    draw(ax, range(len(x)), x)
    low, high = ax.get_xlim()
    assert all(low - 1 < place < high + 1 for place in dates.date2num(x))


def colours(ax):
    """Return a letter for each point drawn: a dot for grey, else a to z in order of appearance."""
    letters = {}
    return "".join(
        "." if r == g == b else letters.setdefault((r, g, b), chr(ord("a") + len(letters)))
        for r, g, b, _ in ax.collections[0].get_facecolors()
    )


def test_rows_are_drawn_in_order_of_x_in_the_users_units(ax):
    draw(ax, x=[30, 10, 20], y=[3, decimal.Decimal(1), 2], mean=[3.5, 1.5, 2.5])
    points, band = ax.collections
    assert points.get_offsets().tolist() == [[10, 1], [20, 2], [30, 3]]
    assert ax.lines[0].get_xydata().tolist() == [[10, 1.5], [20, 2.5], [30, 3.5]]
    assert {(10, 0.5), (10, 2.5), (30, 4.5)} <= set(map(tuple, band.get_paths()[0].vertices))


@pytest.mark.parametrize(
    "x",
    [
        [DAY, DAY + dt.timedelta(1), DAY + dt.timedelta(2)],
        [DAY.date(), None, DAY + dt.timedelta(2)],
        np.arange("2024-03-01", "2024-03-04", dtype="M8[D]").astype("M8[ns]"),
        pd.Series([DAY, pd.NaT, DAY + dt.timedelta(2)], index=[7, 8, 9]),
        pd.date_range(DAY, periods=3, tz="Asia/Tokyo"),
    ],
    ids=["datetimes", "mixed", "numpy", "pandas", "zoned"],
)
def test_dates_are_labelled_in_their_own_time_zone(ax, x):
    draw(ax, [1, 2, 3], x=x)
    first = ax.lines[0].get_xdata()[0]
    assert dates.num2date(first, getattr(x, "tz", None)).replace(tzinfo=None) == DAY
    assert ax.get_xticks()[0] == pytest.approx(first, abs=1e-6)
    assert ax.get_xticklabels()[0].get_text().startswith("Mar")


@pytest.mark.parametrize(
    ("experts", "expected"),
    [
        (None, "aaaaaa"),
        ([7, 7, 3, 3, 99, 7], "aabb.a"),
        ([4, 4, 5, 5], "..aabb"),
        ([1, 1, 1, 2, 2, 2, 3, 3, 3], "aaabbb"),
        ([None, None, 0, 0, 0, 0], "..aaaa"),
        ([], "......"),
    ],
)
def test_labels_colour_the_latest_rows(ax, experts, expected):
    draw(ax, np.zeros(6), experts=experts)
    assert colours(ax) == expected


def test_labels_skip_rows_that_were_not_learnt(ax):
    draw(ax, [0, 0, None, 0, np.nan, 0], experts=[1, 1, 2, 2])
    assert colours(ax) == "aa.b.b"


def test_neighbouring_experts_differ_however_many_there_are(ax):
    draw(ax, np.zeros(40), experts=np.arange(40) // 2 * 8)
    shades = colours(ax)[::2]
    assert "." not in shades
    assert all(left != right for left, right in zip(shades, shades[1:], strict=False))


def test_spikes_and_a_first_wide_band_do_not_flatten_the_series(ax):
    y = np.sin(np.arange(200) / 10)
    y[[50, 120]] = 1e150, -500
    lower, upper = np.full(200, -1.5), np.full(200, 1.5)
    lower[:2], upper[:2] = [-np.inf, -1e9], [np.inf, 1e9]
    plot_predictions(range(200), y, np.zeros(200), lower, upper, ax=ax)
    ax.figure.savefig(io.BytesIO(), format="png")
    low, high = ax.get_ylim()
    assert -4 < low < -1.5 and 1.5 < high < 4
    assert [line.get_xdata().tolist() for line in ax.lines[1:]] == [[50], [120]]
    assert "off the scale (2)" in [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize(
    "y",
    [[5.0], [0.0] * 500 + [90.0] * 3, [0, 0, 0, 0, 40] * 20, [1e18] * 9],
    ids=["one row", "late shift", "mostly zero", "constant"],
)
def test_what_is_no_lone_spike_stays_in_the_picture(ax, y):
    draw(ax, y, mean=y)
    low, high = ax.get_ylim()
    assert low < min(y) and max(y) < high


def legend(owner):
    found = owner.get_legend() if hasattr(owner, "get_legend") else owner.legends[0]
    return dict(zip([text.get_text() for text in found.texts], found.legend_handles, strict=True))


def line(ax, label):
    [found] = [line for line in ax.lines if line.get_label() == label]
    return found.get_xydata().tolist()


@pytest.fixture
def own_figures():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def test_the_forecast_is_in_view_and_set_apart(ax):
    mean = [*np.sin(range(20)), 10, 20, 30]
    draw(ax, [*mean[:20], None, None, None], mean=mean, level=0.8)
    assert line(ax, "forecast") == [[20, 10], [21, 20], [22, 30]]
    assert line(ax, "one-step mean")[-1][0] == line(ax, "last observation")[0][0] == 19
    assert ax.get_ylim()[1] > 31
    assert {"80% interval", "80% forecast interval"} <= legend(ax).keys()


def test_alarms_are_marked_even_off_the_scale(ax):
    y, scores = np.sin(np.arange(100.0)), np.full(100, 0.4)
    y[70], scores[[30, 70]] = 1e6, 0.5
    draw(ax, y, alarms=scores)
    inside, beyond = line(ax, "alarm")
    assert inside == [30, y[30]]
    assert beyond[0] == 70 and 1 < beyond[1] < ax.get_ylim()[1]


def test_every_colour_of_the_points_is_in_the_legend(ax):
    draw(ax, np.zeros(22), experts=[*(np.arange(20) // 2), 77, None])
    points = {label: mark for label, mark in legend(ax).items() if label.startswith("observed")}
    explained = {colors.to_hex(mark.get_facecolor()[0]) for mark in points.values()}
    assert explained == set(map(colors.to_hex, ax.collections[0].get_facecolors()))
    assert {"observed, expert 0 or 8", "observed, other"} <= points.keys()


@pytest.mark.parametrize("n_constant", [0, 20])
def test_the_warm_up_leaves_no_stripe(ax, n_constant):
    y = 5000 + np.concatenate([np.zeros(n_constant), np.arange(12) % 3])
    mean, half = np.concatenate([[0], y[:-1]]), np.full(len(y), 3.0)
    half[1 : n_constant + 2] = 40_000
    plot_predictions(range(len(y)), y, mean, mean - half, mean + half, ax=ax)
    band = np.concatenate([path.vertices for path in ax.collections[1].get_paths()])
    assert band[:, 0].min() == n_constant + 2
    assert np.nanmin(ax.lines[0].get_ydata()) == 5000


def test_a_short_forecast_of_a_long_series_gets_a_close_up(own_figures):
    mean = np.sin(np.arange(1005) / 9)
    first = plot_predictions(range(1005), [*mean[:1000], *[None] * 5], mean, mean - 1, mean + 1)
    whole, close_up = first.figure.axes
    assert line(whole, "forecast") == line(close_up, "forecast")
    assert whole.get_xlim()[0] < 0 and close_up.get_xlim()[0] > 900


def test_the_first_twelve_groups_get_a_panel_each(own_figures):
    x, groups = np.divmod(np.arange(42), 14)
    y = 10.0 * groups + x
    figure = plot_predictions(x, y, y, y - 1, y + 1, groups=groups, title="Sales").figure
    assert [ax.get_title("left") for ax in figure.axes] == [str(group) for group in range(12)]
    assert line(figure.axes[5], "one-step mean") == [[0, 50], [1, 51], [2, 52]]
    assert figure.get_suptitle() == "Sales: the first 12 of 14 series"
    assert list(legend(figure)) == ["observed", "one-step mean", "95% interval"]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"alarms": [1]}, "alarms has 1"), ({"level": 95}, "level"), ({"groups": "ab"}, "leave ax")],
)
def test_bad_options_are_named(ax, options, message):
    with pytest.raises(ValueError, match=message):
        draw(ax, [1, 2], **options)


def test_text_is_not_read_as_a_formula(ax):
    draw(ax, [1, 2], xlabel="$a_$", ylabel="$b^$", title=r"$\c$")
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title()) == ("$a_$", "$b^$", r"$\c$")


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        ([], [], "x is empty"),
        ([1, 2, 3], [1, 2], "y has 2 values, but x has 3"),
        (["Monday"], [1], "x, unless it holds only dates, must be"),
        ([1], ["high"], "y must be"),
    ],
)
def test_bad_columns_are_named(ax, x, y, message):
    with pytest.raises(ValueError, match=message):
        draw(ax, y, x=x)


def test_calibration_shows_the_share_below_each_quantile(ax):
    plot_calibration([0.01, 0.2, None, 0.45, 0.6, np.nan], ax=ax)
    levels, shares = ax.lines[0].get_data()
    assert np.interp([0.1, 0.3, 0.5, 0.9], levels, shares).tolist() == [0.25, 0.5, 0.75, 1]
    assert ax.texts[0].get_text().splitlines() == [
        "50% interval holds 50.0%",
        "80% interval holds 75.0%",
        "95% interval holds 75.0%",
    ]


@pytest.mark.parametrize("bounds", [(0, None), (None, 0), (-0.3, 0.3), None])
def test_a_true_distribution_is_calibrated_whatever_lies_on_its_bounds(ax, bounds):
    dist = StudentTMixture([1], [0.2], [1], [5], bounds=bounds)
    outcomes = [dist.quantile(q) for q in np.arange(0.5, 200) / 200]
    plot_calibration([*((dist, y) for y in outcomes), (dist, None)], ax=ax)
    levels, shares = ax.lines[0].get_data()
    assert shares == pytest.approx(levels, abs=0.01)
    held = [float(text.split()[-1].strip("%")) for text in ax.texts[0].get_text().splitlines()]
    assert held == pytest.approx([50, 80, 95], abs=1)


@pytest.mark.parametrize("pit", [[], [np.nan], [0.5, 1.2], [-0.1]])
def test_calibration_refuses_what_is_no_probability(ax, pit):
    with pytest.raises(ValueError, match="between 0 and 1"):
        plot_calibration(pit, ax=ax)


def test_pyplot_is_loaded_only_to_make_a_figure():
    code = """
import sys, matplotlib.figure
from river_tpmoe import plot
matplotlib.use("agg")
for ax in matplotlib.figure.Figure().subplots(), None:
    plot.plot_predictions([0], [0], [0], [-1], [1], ax=ax)
    plot.plot_calibration([0.5], ax=ax)
    print("matplotlib.pyplot" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == [
        "False",
        "True",
    ]


def test_without_matplotlib_the_error_names_the_extra(monkeypatch):
    monkeypatch.delitem(sys.modules, "river_tpmoe.plot")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="plot extra"):
        importlib.import_module("river_tpmoe.plot")


@pytest.mark.parametrize("told", [{}, {"sum_by": []}, {"sum_by": [], "cumulative": True}])
def test_the_history_of_a_total_is_summed_to_match(told):
    days = pd.date_range("2024-01-01", periods=20)
    sales = pd.concat(pd.DataFrame({"unique_id": y, "ds": days, "y": y}) for y in (10, 20, 30))
    model = KeyedForecaster(seed=1)
    model.learn_many(sales)
    ax = plot_forecast(model.forecast(4, **{"sum_by": []} | told), sales, **told)
    seen, ahead = (line.get_ydata() for line in ax.lines)
    expected = [60, 120, 180, 240] if "cumulative" in told else [60] * 4
    assert seen[np.isfinite(seen)][-4:].tolist() == expected == pytest.approx(ahead, rel=0.01)
