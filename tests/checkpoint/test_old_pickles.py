"""Pickles that name modules which have moved, each as the first thing that a process does."""

import subprocess
import sys

import pytest

from tests import stored


def fresh(code):
    return subprocess.check_output([sys.executable, "-c", code], text=True).strip()


@pytest.mark.parametrize(
    ("name", "kind"),
    [("gaussian", "GPMoERegressor"), ("distribution", "StudentTMixture"), ("nile", "Nile")],
)
def test_a_stored_pickle_opens_with_no_import_before_it(name, kind):
    data = f"open({str(stored.FOLDER / f'v1-{name}.pickle')!r}, 'rb')"
    assert fresh(f"import pickle; print(type(pickle.load({data})).__name__)") == kind


@pytest.mark.parametrize(
    ("module", "kind"), [("forecaster", "TPMoEForecaster"), ("datasets._remote", "Brent")]
)
def test_a_class_is_found_by_its_old_path(module, kind):
    data = f"criver_tpmoe.{module}\n{kind}\n.".encode()  # the pickle of the class itself
    assert fresh(f"import pickle; print(pickle.loads({data}).__name__)") == kind


def test_the_old_paths_import_nothing_until_a_pickle_asks():
    search = "[getattr(module, 'anything', None) for module in list(sys.modules.values())]"
    assert fresh(f"import sys, river_tpmoe; {search}; print('numpy' in sys.modules)") == "False"
