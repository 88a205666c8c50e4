"""Targets that come after other rows have been predicted, and the tickets that wait for them."""

import copy
import datetime as dt
import itertools
import pickle
import sys
from functools import partial

import numpy as np
import pytest
from river import compose, preprocessing, stream

import river_tpmoe
from river_tpmoe import TPMoEAnomalyDetector, TPMoEForecaster, TPMoERegressor
from river_tpmoe.anomaly import tail_score
from tests import streams

pytestmark = pytest.mark.filterwarnings("error")
START = dt.datetime(2024, 1, 1)


def replay(model, events):
    """The distribution that each row was given."""
    given = {}
    for i, x, y in events:
        if y is None:
            given[i] = model.predict_one(x, with_dist=True)
        else:
            model.learn_one(x, y)
    return given


def delayed(rows, delay):
    return list(stream.simulate_qa(rows, None, delay))


def scores(given, rows, first):
    """The RMSE, and what the 90% interval covers."""
    pairs = [(given[i], rows[i][1]) for i in range(first, len(rows))]
    covered = np.mean([tail_score(dist, y) < 0.9 for dist, y in pairs])
    return streams.rmse([dist.mean - y for dist, y in pairs]), covered


def trips(n):
    """A trip's minutes follow its distance, with noise of sd 7."""
    rng = np.random.default_rng(1)
    starts, km = rng.exponential(1.2, n).cumsum(), rng.uniform(200, 2600, n)
    xs = [
        {"start": START + dt.timedelta(minutes=t), "km": k} for t, k in zip(starts, km, strict=True)
    ]
    return list(zip(xs, 20 + km / 8 + rng.normal(0, 7, n), strict=True))


@pytest.mark.parametrize("seed", [1, 2])
def test_a_trend_is_followed_when_targets_overtake_each_other(seed):
    rng, start = np.random.default_rng(seed), dt.datetime(2024, 1, 1)
    rows = [({"t": start + dt.timedelta(hours=i)}, i + rng.normal()) for i in range(1500)]
    events = stream.simulate_qa(rows, "t", lambda x, y: dt.timedelta(hours=rng.uniform(0, 200)))
    rmse, covered = scores(replay(TPMoERegressor(seed=1), events), rows, 900)
    assert rmse < 2.5 and covered > 0.8


def behind_a_scaler(model):
    scaled = compose.SelectType(float) | preprocessing.StandardScaler()
    return (scaled + compose.SelectType(dt.datetime, str)) | model


# A scaler that is still learning adds noise of its own to the distance.
@pytest.mark.parametrize(("wrap", "most"), [(lambda model: model, 10), (behind_a_scaler, 11.5)])
def test_short_trips_end_first_and_do_not_mislead_the_model(wrap, most):
    rows = trips(1800)
    events = stream.simulate_qa(rows, "start", lambda x, y: dt.timedelta(minutes=y))
    rmse, covered = scores(replay(wrap(TPMoERegressor(seed=1)), events), rows, 1000)
    assert rmse < most
    assert covered == pytest.approx(0.9, abs=0.05)


@pytest.mark.parametrize("clock", ["auto", None])
def test_a_level_that_is_stale_by_then_is_not_followed(clock):
    rng, level = np.random.default_rng(0), np.zeros(1500)
    for t in range(1, 1500):
        level[t] = 0.9 * level[t - 1] + rng.normal(0, 0.19**0.5)
    rows = streams.series(level)
    given = replay(TPMoERegressor(seed=1, clock=clock), delayed(rows, 50))
    rmse, covered = scores(given, rows, 500)
    assert rmse < 1.15 * level[500:].std()  # the last known value has 1.41
    assert covered == pytest.approx(0.9, abs=0.06)


def test_without_a_clock_the_season_is_read_at_the_delay():
    rng = np.random.default_rng(0)
    y = np.tile(rng.normal(0, 3, 12), 60) + rng.normal(0, 0.3, 720)
    rows = [({"noise": rng.normal()}, value) for value in y]
    model = TPMoERegressor(seed=1)
    assert scores(replay(model, delayed(rows, 6)), rows, 400)[0] < 0.5
    assert "Targets usually come 5 rows after" in model.debug_one({})


ROWS = [({**x, "kind": "ab"[i % 2]}, y) for i, (x, y) in enumerate(streams.regression(160))]


def means(given):
    return [dist.mean for dist in given.values()]


def test_predicting_a_row_and_learning_it_at_once_is_learning_it_alone():
    predicted = TPMoERegressor(seed=1)
    streams.errors(predicted, ROWS)
    assert predicted.to_bytes() == streams.learn(TPMoERegressor(seed=1), ROWS).to_bytes()


@pytest.mark.parametrize("delay", [1, 20])
def test_a_prediction_whose_row_is_never_learnt_changes_nothing(delay):
    events, others = delayed(ROWS, delay), streams.regression(320, seed=1)
    mixed = [
        e for event, (x, _) in zip(events, others, strict=True) for e in [(-1, x, None), event]
    ]
    found = replay(TPMoERegressor(seed=1), mixed)
    del found[-1]
    assert means(found) == means(replay(TPMoERegressor(seed=1), events))


@pytest.mark.parametrize("offset", [0, 1000])
def test_nor_is_it_taken_for_a_row_that_was_never_predicted(offset):
    rows, others = (streams.regression(1500, seed=seed) for seed in (0, 1))
    asked, alone = (TPMoERegressor(seed=1, n_particles=1) for _ in range(2))
    for (x, y), (other, _) in zip(rows, others, strict=True):
        asked.predict_one({"x0": other["x0"] + offset})
        for model in asked, alone:
            model.learn_one({"x0": x["x0"]}, y)
    assert asked.predict_one({"x0": 0.5}) == alone.predict_one({"x0": 0.5})


def test_behind_a_scaler_the_delay_is_found_and_a_copy_goes_on_alike():
    events = delayed(streams.regression(700), 20)
    replay(pipeline := behind_a_scaler(model := TPMoERegressor(seed=1)), events[:1200])
    assert "Targets usually come 19 rows after" in model.debug_one({})
    other = pickle.loads(pickle.dumps(pipeline))
    assert means(replay(other, events[1200:])) == means(replay(pipeline, events[1200:]))


def test_a_row_is_found_by_its_values_whatever_their_order_and_type():
    events = delayed([({**x, "n": 3}, y) for x, y in ROWS], 20)
    recast = [
        (i, x if y is None else {"none": None, **dict(reversed(x.items())), "n": 3.0}, y)
        for i, x, y in events
    ]
    assert means(replay(TPMoERegressor(seed=1), recast)) == means(
        replay(TPMoERegressor(seed=1), events)
    )


def test_scores_explanations_and_forecasts_leave_the_tickets_alone():
    events, model = delayed(ROWS[:80], 20), TPMoERegressor(seed=1)
    detector, forecaster = TPMoEAnomalyDetector(regressor=model), TPMoEForecaster(regressor=model)
    for _, x, y in events:
        if y is not None:
            detector.score_one(x, y), model.debug_one(x), forecaster.forecast(1, [x])
        replay(model, [(0, x, y)])
    replay(plain := TPMoERegressor(seed=1), events)
    assert model.to_bytes() == plain.to_bytes()


COPIES = {
    "checkpoint": lambda model: river_tpmoe.from_bytes(model.to_bytes()),
    "pickle": lambda model: pickle.loads(pickle.dumps(model)),
    "deepcopy": copy.deepcopy,
    "clone": lambda model: model.clone({"n_jobs": 1}, include_attributes=True),
}


@pytest.mark.parametrize("way", COPIES)
@pytest.mark.parametrize("stop", [10, 35, 201])  # before any target; a young model; a mature one
def test_open_tickets_are_kept_by_every_copy(way, stop):
    events, model = delayed(ROWS, 20), TPMoERegressor(seed=1)
    replay(model, events[:stop])
    other = COPIES[way](model)
    assert means(replay(other, events[stop:])) == means(replay(model, events[stop:]))


def test_open_tickets_are_bounded_and_the_oldest_go():
    model, sizes = streams.learn(TPMoERegressor(seed=1, n_particles=1), ROWS[:20]), []
    model.predict_one(ROWS[30][0])
    for start in 0, 4200:
        for i in range(start, start + 4200):
            model.predict_one({"x0": float(i)})
        sizes.append(model._raw_memory_usage)
    assert sizes[0] == sizes[1] < 2_000_000
    alone = streams.learn(TPMoERegressor(seed=1, n_particles=1), ROWS[:40])
    assert streams.learn(model, ROWS[20:40]).predict_one({}) == alone.predict_one({})


def test_the_papers_model_keeps_no_tickets():
    rows = streams.regression(40)
    replay(late := TPMoERegressor.paper(seed=1, n_particles=4), delayed(rows, 5))
    alone = streams.learn(TPMoERegressor.paper(seed=1, n_particles=4), rows)
    assert late.predict_one(rows[0][0]) == alone.predict_one(rows[0][0])


def interrupted(call, n_lines):
    """Whether Ctrl-C came, at the `n_lines`th line that the package ran."""
    lines = itertools.count(1)

    def trace(frame, event, _):
        if event == "line" and next(lines) == n_lines:
            raise KeyboardInterrupt
        return trace if "river_tpmoe" in frame.f_code.co_filename else None

    sys.settrace(trace)
    try:
        call()
    except KeyboardInterrupt:
        return True
    finally:
        sys.settrace(None)
    return False


def test_ctrl_c_at_any_line_leaves_a_late_row_learnt_once_or_not_at_all():
    events, model = delayed(ROWS[:50], 5), TPMoERegressor(seed=1, n_particles=2)
    replay(model, events[:81])
    (_, x, y), data, n = events[81], model.to_bytes(), model.n_samples
    expected, outcomes = means(replay(model, events[81:90])), set()
    for line in itertools.count(1):
        model = river_tpmoe.from_bytes(data)
        if not interrupted(partial(model._core.learn, x, y), line):
            break
        outcomes.add(model.n_samples - n)
        assert means(replay(model, events[81 + model.n_samples - n : 90])) == expected, line
    assert outcomes == {0, 1}
