import math

import pytest
from river import dummy, stats

from benchmarks import command, data, naive

RAMP = data.as_series(range(100))
ZIGZAG = data.as_series((-1) ** i for i in range(200))


def test_each_naive_prediction_scores_1_where_it_is_the_better(last_value):
    assert naive.ratio(last_value(), RAMP) == 1
    assert naive.ratio(dummy.StatisticRegressor(stats.Mean()), ZIGZAG) == pytest.approx(1)
    assert naive.ratio(last_value(), ZIGZAG) == pytest.approx(4, rel=0.02)


@pytest.mark.parametrize(("row", "mse"), [(50, 0), (51, 1 / 50)])
def test_scoring_starts_at_the_51st_row(row, mse):
    step = data.as_series(i >= row for i in range(1, 101))
    assert naive.naive_mse(step) == mse


def test_an_offset_costs_no_digits():
    assert naive.naive_mse([(x, y + 1e15) for x, y in ZIGZAG]) == naive.naive_mse(ZIGZAG)


def test_a_prediction_of_nan_is_the_worst(last_value):
    model = last_value()
    model.predict_one = lambda x: math.nan
    assert naive.ratio(model, RAMP) == math.inf


def test_an_error_names_its_stream():
    with pytest.raises(AttributeError, match="in the stream ramp"):
        naive.ratios(command.Workers(), {"ramp": RAMP}, seed=1, make=lambda seed: None)


def test_the_summary_floors_small_ratios_and_counts_those_over_each_threshold(tables):
    naive.print_summary("Title", {"All": [1e-9, 1.25, 1.6, 50.0]})
    cells = list(tables()[0]["All"].values())
    assert cells == ["4", "1", "75.0", "50.0", "50.0", "25.0", "50"]
