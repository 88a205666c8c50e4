"""The path by which pickles of format versions 1 and 2 name the regressors."""

from river_tpmoe.estimators.regressor import GPMoERegressor, TPMoERegressor

__all__ = ["GPMoERegressor", "TPMoERegressor"]
