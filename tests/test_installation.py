"""Importing and caching, in fresh processes."""

import os
import pathlib
import shutil
import subprocess
import sys

import pytest

import river_tpmoe
from river_tpmoe import compilation
from river_tpmoe.runtime import jit

PACKAGE = pathlib.Path(river_tpmoe.__file__).parent
PREDICT = "import river_tpmoe; m = river_tpmoe.TPMoERegressor(); m.learn_one({'t': 0}, 3.0);"
# Root can write anywhere, so the refusal comes from Python's audit hook.
READ_ONLY = """
import os, sys
def refuse(event, args):
    if event == "os.mkdir" or (event == "open" and args[2] & (os.O_WRONLY | os.O_RDWR)):
        raise PermissionError(args[0])
sys.addaudithook(refuse)
"""


def run(code, folder):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(folder / "nowhere"), "XDG_CACHE_HOME": str(folder / "nowhere")}
    command = [sys.executable, "-B", "-c", code]
    return subprocess.check_output(command, cwd=folder, env=environment, text=True).split()


@pytest.fixture
def installed(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(PACKAGE, tmp_path / "river_tpmoe", ignore=ignore)


def warm(package):
    compilation.compile_all()
    cache = jit.store.writable_folder()
    shutil.copytree(cache, package / "__pycache__" / "river_tpmoe" / cache.name)


IS_COMPILED = "from river_tpmoe.compilation import is_compiled; print(is_compiled())"


def test_a_first_prediction_loads_no_edges(installed):
    warm(installed)
    modules = run(PREDICT + "m.predict_one({}); import sys; print(*sys.modules)", installed.parent)
    edges = {"click", "rich", "matplotlib", "quixstreams", "river_tpmoe.cli", "scipy.stats"}
    assert "numba" in modules
    assert not edges.intersection(modules)


def test_a_read_only_install_uses_its_warm_cache(installed):
    warm(installed)
    code = f"{READ_ONLY}{IS_COMPILED}; {PREDICT} print(m.predict_one({{}}))"
    assert run(code, installed.parent) == ["True", "3.0"]


def test_a_read_only_install_with_no_cache_compiles_in_memory(installed):
    predict = "import river_tpmoe; print(river_tpmoe.TPMoERegressor().predict_one({}))"
    assert run(f"{READ_ONLY}{IS_COMPILED}; {predict}", installed.parent) == ["False", "0.0"]


@pytest.mark.parametrize("module", ["experts/particles/process/kernels.py", "options.py"])
def test_changing_what_compiled_code_may_use_makes_the_cache_stale(installed, module):
    warm(installed)
    with open(installed / module, "a") as file:
        file.write("JITTER = 1e-9\n")
    assert run(IS_COMPILED, installed.parent) == ["False"]
