"""Online regression for River with a mixture of Student-t processes."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from river_tpmoe.checkpoint.legacy import pickles as _pickles

if TYPE_CHECKING:
    from river_tpmoe.checkpoint import CheckpointError
    from river_tpmoe.checkpoint.persistent import from_bytes, load
    from river_tpmoe.distribution import StudentTMixture
    from river_tpmoe.estimators.anomaly import TPMoEAnomalyDetector
    from river_tpmoe.estimators.forecaster import TPMoEForecaster
    from river_tpmoe.estimators.regressor import GPMoERegressor, TPMoERegressor
    from river_tpmoe.panel.frames.forecaster import KeyedForecaster

__all__ = [
    "CheckpointError",
    "GPMoERegressor",
    "KeyedForecaster",
    "StudentTMixture",
    "TPMoEAnomalyDetector",
    "TPMoEForecaster",
    "TPMoERegressor",
    "from_bytes",
    "load",
]

# Names load on first use: River's `proba`, `anomaly` and `time_series` import `scipy.stats`,
# which takes longer than everything a first prediction needs.
_HOMES = {
    "CheckpointError": "checkpoint",
    "GPMoERegressor": "estimators.regressor",
    "KeyedForecaster": "panel.frames.forecaster",
    "StudentTMixture": "distribution",
    "TPMoEAnomalyDetector": "estimators.anomaly",
    "TPMoEForecaster": "estimators.forecaster",
    "TPMoERegressor": "estimators.regressor",
    "from_bytes": "checkpoint.persistent",
    "load": "checkpoint.persistent",
}

_pickles.register_moved_modules()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
