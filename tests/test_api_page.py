"""The public surface is what docs/api.md lists, and no more."""

import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import pytest

import river_tpmoe
from river_tpmoe import datasets

PAGE = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
SECTIONS = dict(re.findall(r"^## (.*)\n((?:(?!## ).*\n)*)", PAGE, re.MULTILINE))
MODULES = dict(re.findall(r"^\| `(river_tpmoe\.\w+)` \|(.*)", SECTIONS["Modules"], re.MULTILINE))
CLASSES = {name: text for title, text in SECTIONS.items() for name in re.findall(r"`(\w+)`", title)}


def names_in(text):
    """The name that each piece of code starts with, such as `load` in `river_tpmoe.load(path)`."""
    pieces = re.findall(r"`([^`]*)`", text)
    return {found[1] for piece in pieces if (found := re.match(r"(?:\w+\.)*(\w+)", piece))}


def own_members(instance):
    """The public attributes that neither River nor Python gives it."""
    foreign = [base for base in type(instance).__mro__ if "river_tpmoe" not in base.__module__]
    given = {name for base in foreign for name in [*dir(base), *parameters(base)]}
    return {name for name in dir(instance) if not name.startswith("_")} - given


def parameters(cls):
    return set(inspect.signature(cls.__init__).parameters)


def test_every_exported_name_is_listed():
    listed = {*CLASSES, *re.findall(r"`river_tpmoe\.(?:anomaly\.)?(\w+)", PAGE)}
    unlisted = []
    for found in pkgutil.walk_packages(river_tpmoe.__path__, "river_tpmoe."):
        if found.name != "river_tpmoe.__main__":
            names = getattr(importlib.import_module(found.name), "__all__", [])
            known = names_in(MODULES[found.name]) if found.name in MODULES else listed
            unlisted += [f"{found.name}.{name}" for name in names if name not in known]
    assert unlisted + [name for name in river_tpmoe.__all__ if name not in listed] == []


@pytest.mark.parametrize("path", sorted(set(re.findall(r"`(river_tpmoe[\w.]+)", PAGE))))
def test_a_listed_path_exists(path):
    assert pkgutil.resolve_name(path).__doc__


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_has_the_listed_members_and_no_others(name):
    cls, text = getattr(river_tpmoe, name), CLASSES[name]
    if name == "StudentTMixture":
        instance = cls([1.0], [0.0], [1.0], [3.0])
    else:
        instance, text = cls(), text + SECTIONS["Every estimator"]
    assert own_members(instance) - parameters(cls) - names_in(text) == set()

    listed = names_in(" ".join(re.findall(r"^\| (`[^|]*)", text, re.MULTILINE)))
    siblings = [getattr(river_tpmoe, other) for other in CLASSES if CLASSES[other] in text]
    found = set(dir(instance)).union(*map(dir, siblings), river_tpmoe.__all__)
    found |= {"close"} if name == "KeyedForecaster" else set()  # the page says that it lacks this
    assert listed - found <= {"with", "dist", "tail_score"}  # a statement, a call, a function


@pytest.mark.parametrize("name", datasets.__all__)
def test_a_dataset_has_only_rivers_members(name):
    dataset = getattr(datasets, name)()
    assert own_members(dataset) - set(vars(dataset)) == set()
