"""Compiling and the cache, in fresh processes. Two small entries stand in for the model's."""

import os
import subprocess
import sys

import pytest

from river_tpmoe.runtime import jit

PROGRAM = """
from typing import NamedTuple
import numpy as np
from river_tpmoe.runtime import jit
from river_tpmoe.runtime.jit import simd

class Pair(NamedTuple):
    left: np.ndarray
    right: np.ndarray

@jit.inner
def dot(pair):
    return simd.total(simd.load(pair.left, 0) * simd.load(pair.right, 0))

@jit.entry
def once(pair):
    return dot(pair)

@jit.entry
def twice(pair):
    return 2 * dot(pair)

jit._entries[:] = jit._entries[-2:]
pair = Pair(np.arange(8.0), np.ones(8))
print(once(pair), twice(pair), jit.all_cached())
"""
ANSWER = "28.0 56.0 True\n"


@pytest.fixture
def start(tmp_path):
    def start(**environment):
        environment |= {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.Popen(
            [sys.executable, tmp_path / "program.py"],
            env=os.environ | environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    (tmp_path / "program.py").write_text(PROGRAM)
    return start


def test_processes_that_start_cold_together_all_work_and_warn_once_at_most(start):
    outputs = [each.communicate() for each in [start() for _ in range(3)]]
    assert {out for out, _ in outputs} == {ANSWER}
    assert {err for _, err in outputs} - {""} == {jit.NOTICE + "\n"}
    assert start().communicate() == (ANSWER, "")


def test_damaged_files_are_compiled_again(start, tmp_path):
    start().communicate()
    emptied, cut = sorted(tmp_path.glob("cache/**/*.bin"))
    emptied.write_bytes(b"")
    cut.write_bytes(cut.read_bytes()[:-100])
    assert start().communicate() == (ANSWER, jit.NOTICE + "\n")


def test_code_kept_for_other_types_is_not_run(start, tmp_path):
    head = "from river_tpmoe.runtime import jit\n@jit.entry\ndef double(x): return x + x\n"
    for value in (2, 1.5):
        (tmp_path / "program.py").write_text(f"{head}print(double({value}))")
        assert start().communicate()[0] == f"{2 * value}\n"


def test_running_without_the_compiler_is_refused(start):
    out, err = start(NUMBA_DISABLE_JIT="1").communicate()
    assert not out and "cannot run with NUMBA_DISABLE_JIT=1" in err.splitlines()[-1]
