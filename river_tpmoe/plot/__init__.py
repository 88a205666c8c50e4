"""Pictures of predictions, forecasts, backtests and calibration. Needs the `plot` extra.

`rows` checks the caller's columns, `panel` draws one series on one pair of axes, and `figure` lays
out several panels under one legend. `frames` and `forecasts` do the same for data frames.
"""

try:
    import matplotlib  # noqa: F401
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "plotting needs matplotlib: install river-tpmoe's plot extra, or `pip install matplotlib`",
        name=error.name,
    ) from error

from river_tpmoe.plot.calibration import plot_calibration
from river_tpmoe.plot.frames import plot_forecast
from river_tpmoe.plot.predictions import plot_predictions

__all__ = ["plot_calibration", "plot_forecast", "plot_predictions"]
