import logging

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from sklearn.metrics import mean_pinball_loss

from river_tpmoe import KeyedForecaster, plot


def test_each_window_is_the_forecast_from_its_cutoff(shops, caplog):
    frame, model = shops(60), KeyedForecaster(seed=1, n_jobs=1)
    with caplog.at_level(logging.INFO, "river_tpmoe"):
        found = model.backtest(frame, 9, windows=2)
    assert len(model) == 0
    for cutoff, window in found.groupby("cutoff"):
        model.learn_many(frame[frame["ds"] <= cutoff])
        expected = model.forecast(9)
        pd.testing.assert_frame_equal(window[expected.columns].reset_index(drop=True), expected)
    assert found["cutoff"].unique().tolist() == list(frame["ds"][[41, 50]])
    ys = frame.set_index(["unique_id", "ds"])["y"]
    weeks = pd.to_timedelta(7 * np.ceil((found["ds"] - found["cutoff"]).dt.days / 7), "D")
    for column, times in ("y", found["ds"]), ("naive", found["ds"] - weeks):
        assert list(found[column]) == [
            ys[key] for key in zip(found["unique_id"], times, strict=True)
        ]

    shares = {"median": 0.5, "lower_80": 0.1, "upper_80": 0.9, "lower_95": 0.025, "upper_95": 0.975}
    losses = [2 * mean_pinball_loss(found["y"], found[c], alpha=p) for c, p in shares.items()]
    errors = [(found[c] - found["y"]).abs().mean() for c in ("prediction", "naive", "median")]
    covered = 100 * found["y"].between(found["lower_80"], found["upper_80"]).mean()
    pooled = caplog.text.split("Pooled")[1].replace("%", "").split()[:6]
    assert list(map(float, pooled)) == pytest.approx([36, *errors, np.mean(losses), covered], 1e-3)


def test_short_series_get_fewer_windows_and_the_last_value_as_naive(shops):
    frame = shops(6)[:8]
    with pytest.warns(UserWarning, match="left out: 'south'"):
        found = KeyedForecaster().backtest(frame, 2, windows=5)
    assert list(found["naive"]) == list(frame["y"][[1, 1, 3, 3]])
    with pytest.raises(ValueError, match="more than horizon=6 rows"):
        KeyedForecaster().backtest(frame, 6)


def lines(ax, label):
    return [list(line.get_ydata()) for line in ax.lines if line.get_label() == label]


def test_forecasts_and_backtests_are_drawn_in_one_call(shops):
    frame, model = shops(), KeyedForecaster(seed=1)
    model.learn_many(frame)
    ahead, tested = model.forecast(3), model.backtest(frame, 3, windows=2)
    north, south = plot.plot_forecast(ahead, frame.assign(note=[[]] * 32)).figure.axes
    assert (north.get_title("left"), south.get_xlabel()) == ("north", "ds")
    assert lines(south, "forecast") == [list(ahead["prediction"][3:])]
    assert lines(south, "observed") == [list(frame["y"][16:])]
    ax = plot.plot_forecast(tested)
    assert lines(ax, "naive") == [list(tested["naive"][:3]), list(tested["naive"][3:6])]
    assert lines(ax, "observed") == [list(tested["y"][:6])]
    legend = {text.get_text() for text in ax.figure.legends[0].get_texts()}
    assert legend == {"observed", "forecast", "80% interval", "95% interval", "naive", "cutoff"}
    pyplot.close("all")
