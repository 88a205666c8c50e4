import copy
import pickle
import random
import sys

import numpy as np
import pytest

import river_tpmoe
from river_tpmoe import TPMoEAnomalyDetector, TPMoERegressor
from tests import streams

START = 400
T = np.arange(START + 130)
NOISE = np.random.default_rng(1).normal(size=len(T))
SEASON = 10 * np.sin(2 * np.pi * T / 24)
ORDINARY = streams.series(50 + SEASON + NOISE)
# What the target becomes, and the rows within which it must be noticed.
INCIDENTS = {
    "spike": (50 + SEASON + NOISE + 10 * (T == START), 1),
    "shift": (55 + SEASON + NOISE, 20),
    "wider": (50 + SEASON + 4 * NOISE, 20),
    "narrower": (50 + SEASON + NOISE / 10, 64),
    "no season": (50 + NOISE, 12),
    "stuck": (np.full(len(T), ORDINARY[START - 1][1]), 16),
}


def scores(detector, rows):
    found = []
    for x, y in rows:
        found.append(detector.score_one(x, y))
        detector.learn_one(x, y)
    return np.array(found)


@pytest.fixture(scope="module")
def trained():
    detector = TPMoEAnomalyDetector(kind="incident", seed=1)
    assert scores(detector, ORDINARY[:START]).max() < 0.5
    return detector.to_bytes()


@pytest.fixture
def detector(trained):
    return river_tpmoe.from_bytes(trained)


@pytest.mark.parametrize("name", INCIDENTS)
def test_an_incident_gets_one_early_alarm(detector, name):
    y, within = INCIDENTS[name]
    [alarm] = np.flatnonzero(scores(detector, streams.series(y)[START:]) >= 0.5)
    assert alarm < within


def test_an_outage_that_follows_a_surge_is_called_low(detector):
    y = (50 + SEASON + NOISE) * np.select([T < START, T < START + 3], [1, 2], 0)
    assert (scores(detector, streams.series(y)[START : START + 4]) >= 0.5).tolist() == [1, 0, 0, 1]
    assert (detector.incident.reason, detector.incident.observed) == ("low", 0)


@pytest.mark.parametrize(
    ("usual", "early", "wrong"), [(0, 0, 50), (0, 1, 50), (100, 100, 0), (100, 99, 0)]
)
def test_a_flat_metric_alarms_at_each_incident(usual, early, wrong):
    y, starts = np.full(1000, float(usual)), [400, 600, 900]
    y[20], y[starts] = early, wrong
    detector = TPMoEAnomalyDetector(kind="incident", seed=1)
    assert np.flatnonzero(scores(detector, streams.series(y)) >= 0.5).tolist() == starts
    assert detector.incident.end is not None


def test_it_is_quiet_while_it_warms_up():
    rows = streams.series(NOISE[:100] + 50 * (T[:100] == 99))
    assert not scores(TPMoEAnomalyDetector(kind="incident", seed=1), rows).any()


def test_scoring_changes_nothing_and_learning_does_not_need_it(detector, trained):
    detector.score_one({"t": 9999, "new": 1.0}, 1e6)
    assert detector.to_bytes() == trained
    unscored, rows = river_tpmoe.from_bytes(trained), ORDINARY[START : START + 20]
    scores(detector, rows)
    assert streams.learn(unscored, rows).to_bytes() == detector.to_bytes()


def test_a_row_that_was_scored_does_not_pass_for_a_like_one(detector, trained):
    (x, y), unscored = ORDINARY[START], river_tpmoe.from_bytes(trained)
    for scored in (x, y + 1), ({"t": 9999}, y), (x, y), (x, y):
        detector.score_one(*scored)
        for each in detector, unscored:
            each.learn_one(x, y)
        unscored = river_tpmoe.from_bytes(unscored.to_bytes())
    assert detector.to_bytes() == unscored.to_bytes()


@pytest.mark.parametrize("before", [0, 5])
def test_a_copy_made_before_or_in_an_incident_goes_on_as_the_original(detector, before):
    rows = streams.series(INCIDENTS["spike"][0])[START : START + 100]
    streams.learn(detector, rows[:before])
    copies = pickle.loads(pickle.dumps(detector)), detector.clone(include_attributes=True)
    expected = scores(detector, rows[before:])
    assert expected.any()
    for other in copies:
        assert scores(other, rows[before:]) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("x", "y"), [({"t": 5}, np.nan), ({"t": [5]}, 1.0), ({"t": np.inf}, 1.0), ({"t": 5}, -1.0)]
)
def test_a_refused_row_changes_nothing(x, y):
    model = TPMoERegressor(bounds=(0, None), seed=1)
    detector = streams.learn(TPMoEAnomalyDetector(regressor=model, kind="incident"), ORDINARY[:5])
    twin = copy.deepcopy(detector)
    with pytest.raises((TypeError, ValueError)):
        detector.learn_one(x, y)
    for one in detector, twin:
        one.regressor.learn_one(*ORDINARY[5])  # which must not pass for the refused row
    assert detector.to_bytes() == twin.to_bytes()


def learn_until(detector, row, stop):
    """Press Ctrl-C at the `stop`th line that the detector's own module runs."""
    lines = 0

    def trace(frame, event, _):
        nonlocal lines
        if frame.f_globals.get("__name__") != TPMoEAnomalyDetector.__module__:
            return None
        lines += event == "line"
        if lines == stop:
            raise KeyboardInterrupt
        return trace

    previous = sys.gettrace()
    sys.settrace(trace)
    try:
        detector.learn_one(*row)
    except KeyboardInterrupt:
        return False
    finally:
        sys.settrace(previous)
    return True


def test_after_ctrl_c_a_row_is_learnt_wholly_or_not_at_all(trained):
    states = []
    for stop in range(1, 100):
        detector = river_tpmoe.from_bytes(trained)
        finished = learn_until(detector, ORDINARY[START], stop)
        states.append(detector.to_bytes())
        if finished:
            break
    assert finished
    assert states[-2] == states[-1] != trained
    assert set(states) == {trained, states[-1]}


@pytest.mark.parametrize("kind", ["Incident", None, ["point"]])
def test_an_unknown_kind_is_refused(kind):
    with pytest.raises(ValueError, match="'point' or 'incident'"):
        TPMoEAnomalyDetector(kind=kind)


def test_a_late_target_is_judged_by_the_prediction_that_it_was_given():
    rng, model = random.Random(0), TPMoERegressor(seed=1)
    detector = TPMoEAnomalyDetector(regressor=model, kind="incident")
    for _ in range(200):
        x = {"size": rng.uniform(1, 9)}
        detector.learn_one(x, 10 * x["size"] + rng.gauss(0, 1))
    given = model.predict_one({"size": 5.0})
    for _ in range(20):  # the model moves on, and would now say more
        model.learn_one(x := {"size": rng.uniform(4, 6)}, 10 * x["size"] + 6)
    detector.learn_one({"size": 5.0}, 500.0)
    assert detector.incident.expected == pytest.approx(given, abs=1.5)
