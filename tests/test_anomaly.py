import pickle

import numpy as np
import pytest
from scipy import stats

from river_tpmoe import StudentTMixture, TPMoEAnomalyDetector
from river_tpmoe.anomaly import tail_score
from tests import stored, streams


def scores(detector, targets):
    found = []
    for x, y in streams.series(targets):
        found.append(detector.score_one(x, y))
        detector.learn_one(x, y)
    return np.array(found)


@pytest.mark.parametrize("y", [-4.0, 1.0, 2.5])
def test_the_score_is_one_less_the_two_sided_tail(y):
    expected = 1 - 2 * stats.t.sf(abs(y - 1) / 2, 5)
    assert tail_score(StudentTMixture([1], [1], [2], [5]), y) == pytest.approx(expected)


def test_ordinary_points_score_uniformly():
    found = scores(TPMoEAnomalyDetector(seed=1), streams.noisy_sine(2000))[50:]
    assert 0.002 < np.mean(found > 0.99) < 0.02
    assert stats.ks_1samp(found, stats.uniform.cdf).statistic < 0.05


def test_a_spike_and_a_shift_are_flagged_and_then_left_behind():
    y = streams.noisy_sine(300) + 3 * (np.arange(300) >= 200)
    y[100] -= 3
    found = scores(TPMoEAnomalyDetector(seed=1), y)
    assert min(found[100], found[200]) > 0.99
    assert max(np.median(found[101:112]), np.median(found[203:214])) < 0.8


def test_the_score_is_0_until_the_regressor_has_learnt_20_rows():
    detector = TPMoEAnomalyDetector(seed=1)
    assert not scores(detector, 50 + streams.noisy_sine(20)).any()
    assert detector.score_one({"t": 20}, 99) > 0.99


def test_a_released_detector_scores_points():
    detector = pickle.loads((stored.FOLDER / "v1-detector.pickle").read_bytes())
    assert detector.kind == "point"
    assert detector.score_one({}, 1.0) == tail_score(detector.regressor.predict_dist_one({}), 1.0)


def test_a_missing_target_cannot_be_scored():
    with pytest.raises(ValueError, match="target"):
        TPMoEAnomalyDetector().score_one({}, float("nan"))
