"""Anomaly scores: the detector, and the score of a point from any predictive distribution."""

from river_tpmoe.estimators.anomaly import TPMoEAnomalyDetector, tail_score

__all__ = ["TPMoEAnomalyDetector", "tail_score"]
