"""River's API: the regressors, the forecaster and the anomaly detector."""
