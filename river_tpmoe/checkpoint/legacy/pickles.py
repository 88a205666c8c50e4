"""Stand-ins for the modules that old pickles name, and that have since moved.

Unpickling imports a class's module by name, and `river_tpmoe/__init__.py` is the only code of ours
that is sure to run first. So that registers the stand-ins, which import nothing until they are
asked for a class.
"""

from __future__ import annotations

import importlib
import sys
from types import ModuleType
from typing import Any

# For each old module: today's, and the classes that a pickle may ask of it. A package that has
# gone needs an entry too, with no classes, since Python imports it on the way to its modules.
_MOVED = {
    "_mixture": ("distribution.mixture", {"Mixture"}),
    "datasets._bundled": ("datasets.bundled", {"Motorcycle", "Nile"}),
    "datasets._remote": ("datasets.remote", {"Brent", "CanadaCO2", "EURUSD"}),
    "forecaster": ("estimators.forecaster", {"TPMoEForecaster"}),
    "keyed": ("panel", set()),
    "keyed.frames": ("panel.frames", set()),
    "keyed.frames.forecaster": ("panel.frames.forecaster", {"KeyedForecaster"}),
    "regressor": ("estimators.regressor", {"GPMoERegressor", "TPMoERegressor"}),
}


class _Moved(ModuleType):
    def __getattr__(self, name: str) -> Any:
        home, classes = _MOVED[self.__name__.removeprefix("river_tpmoe.")]
        if name not in classes:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"river_tpmoe.{home}"), name)


def register_moved_modules() -> None:
    """Let each of the old names be imported."""
    for old in _MOVED:
        sys.modules[f"river_tpmoe.{old}"] = _Moved(f"river_tpmoe.{old}")
