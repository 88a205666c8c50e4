"""The path by which pickles of format versions 1 and 2 name the forecaster."""

from river_tpmoe.estimators.forecaster import TPMoEForecaster

__all__ = ["TPMoEForecaster"]
