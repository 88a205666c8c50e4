"""What a release documented stays. Additions pass, as long as a released call still works."""

import importlib
import inspect
import math
import pkgutil

import pytest

import river_tpmoe
from tests.stored import SURFACE

REGRESSORS = ["river_tpmoe:TPMoERegressor", "river_tpmoe:GPMoERegressor"]
# The regressors' other defaults are tuning, which a release may improve.
KEPT_DEFAULTS = {"period", "n_jobs", "seed"}


@pytest.mark.parametrize("module", SURFACE["modules"])
def test_a_module_keeps_its_names(module):
    found, names = importlib.import_module(module), SURFACE["modules"][module]
    assert [name for name in names if name not in found.__all__ or not hasattr(found, name)] == []


@pytest.mark.parametrize("path", SURFACE["attributes"])
def test_a_class_keeps_its_attributes(path):
    owner, name = path.rsplit(".", 1)
    member = getattr(pkgutil.resolve_name(owner), name)
    assert callable(member) == name.startswith("__")  # a property must not become a method


@pytest.mark.parametrize("path", SURFACE["calls"])
def test_a_released_call_means_the_same(path):
    released = SURFACE["calls"][path]
    positional, defaults = released.get("positional", []), released.get("defaults", {})
    names = positional + released.get("keyword", [])
    signature = inspect.signature(pkgutil.resolve_name(path))
    parameters = {name: p for name, p in signature.parameters.items() if name != "self"}
    signature = signature.replace(parameters=list(parameters.values()))

    by_name = {name: name for name in names}
    assert signature.bind(**by_name).arguments == by_name
    assert signature.bind_partial(*positional).arguments == {name: name for name in positional}
    signature.bind(**{name: name for name in names if name not in defaults})  # no more is required
    if released.get("any_keyword"):
        signature.bind(seed=1)
    kept = KEPT_DEFAULTS if path in REGRESSORS else defaults
    assert {name: parameters[name].default for name in kept} == {n: defaults[n] for n in kept}


@pytest.mark.parametrize("path", REGRESSORS)
def test_a_regressor_takes_the_released_values_of_its_options(path):
    released = {
        name: tuple(value) if isinstance(value, list) else value
        for name, value in SURFACE["calls"][path]["defaults"].items()
    }
    for name, values in SURFACE["option values"].items():
        for value in values:
            model = pkgutil.resolve_name(path)(**released | {name: value})
            assert getattr(model, name) == value


def test_an_expert_keeps_its_fields():
    model = river_tpmoe.TPMoERegressor(seed=1)
    for t in range(5):
        model.learn_one({"t": t}, math.sin(t))
    assert [name for name in SURFACE["expert fields"] if not hasattr(model.experts[0], name)] == []


def test_a_bad_checkpoint_is_still_a_value_error():
    assert issubclass(river_tpmoe.CheckpointError, ValueError)
