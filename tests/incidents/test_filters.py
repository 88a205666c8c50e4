"""Both kinds of detector inside River's filters."""

import numpy as np
import pytest
import river
from river import anomaly

from river_tpmoe import TPMoEAnomalyDetector

SHIFT = 250
Y = 50 + np.random.default_rng(1).normal(size=400)
THRESHOLDS = {"point": 0.999, "incident": 0.5}


def flags(gate, targets, learner=None):
    found = []
    for y in targets:
        found.append(gate.classify(gate.score_one({}, y)))
        (learner or gate).learn_one({}, y)
    return np.array(found)


@pytest.mark.parametrize("kind", THRESHOLDS)
def test_a_threshold_filter_lets_a_new_detector_learn_and_flags_a_spike(kind):
    gate = anomaly.ThresholdFilter(TPMoEAnomalyDetector(kind=kind, seed=1), THRESHOLDS[kind])
    found = flags(gate, Y[:200] + 20 * (np.arange(200) == 150))
    assert found[150]
    assert found.sum() <= 3


@pytest.mark.parametrize("kind", THRESHOLDS)
def test_a_threshold_filter_gets_over_a_shift_if_the_detector_learns_every_row(kind):
    gate = anomaly.ThresholdFilter(TPMoEAnomalyDetector(kind=kind, seed=1), THRESHOLDS[kind])
    found = flags(gate, Y + 20 * (np.arange(len(Y)) >= SHIFT), learner=gate.anomaly_detector)
    assert found[SHIFT]
    assert found[SHIFT + 10 :].sum() <= 1


@pytest.mark.skipif(river.__version__.startswith("0.27"), reason="its filter teaches nothing")
@pytest.mark.parametrize("kind", THRESHOLDS)
def test_an_unprotected_threshold_filter_gets_over_a_shift(kind):
    detector = TPMoEAnomalyDetector(kind=kind, seed=1)
    gate = anomaly.ThresholdFilter(detector, THRESHOLDS[kind], protect_anomaly_detector=False)
    found = flags(gate, Y + 20 * (np.arange(len(Y)) >= SHIFT))
    assert found[SHIFT]
    assert found[SHIFT + 10 :].sum() <= 1


@pytest.mark.parametrize("protect", [True, False])
@pytest.mark.parametrize("kind", THRESHOLDS)
def test_a_quantile_filter_flags_a_shift_and_gets_over_it(kind, protect):
    gate = anomaly.QuantileFilter(TPMoEAnomalyDetector(kind=kind, seed=1), 0.99, protect)
    found = flags(gate, Y + 20 * (np.arange(len(Y)) >= SHIFT))
    assert found[SHIFT]
    assert found[:SHIFT].mean() < 0.15
    assert found[-80:].mean() < 0.15
