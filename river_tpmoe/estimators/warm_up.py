"""Share the one-off compilation with a second process.

A function is compiled when it is first called, since only then are its arguments' types known. A
model starts with the particle filter, which is nearly half of the work. Meanwhile the second
process calls all the rest without it, and leaves the machine code on disk.
"""

from __future__ import annotations

import atexit
import contextlib
import functools
import os
import subprocess
import sys

from river_tpmoe.ensemble.model import Ensemble
from river_tpmoe.experts import registry
from river_tpmoe.inputs.measuring import measure
from river_tpmoe.inputs.query import Outcome
from river_tpmoe.inputs.stream import Inputs
from river_tpmoe.options import Options
from river_tpmoe.runtime import jit
from river_tpmoe.runtime.parallel.cores import may_have_workers, usable_cores
from river_tpmoe.time.timing import Kinds

_PROGRAM = "from river_tpmoe.compilation import compile_all_but_the_filter as main; main()"


@functools.cache
def start_helper() -> None:
    """Start it once, if most is still to be compiled and there is a core for it."""
    if jit.is_cold() and may_have_workers() and usable_cores() > 1 and jit.store.writable_folder():
        path = os.pathsep.join(entry or os.curdir for entry in sys.path)
        nowhere = subprocess.DEVNULL
        with contextlib.suppress(OSError):
            helper = subprocess.Popen(
                [sys.executable, "-P", "-c", _PROGRAM],
                stdin=nowhere,
                stdout=nowhere,
                stderr=nowhere,
                env=os.environ | {"PYTHONPATH": path},
            )
            atexit.register(_stop, helper, os.getpid())


def _stop(helper: subprocess.Popen[bytes], parent: int) -> None:
    if os.getpid() == parent:
        helper.kill()
        helper.wait()


def run_other_experts(options: Options) -> None:
    """Take a row through every expert but the particle filter, and through the stack."""
    kinds = [kind for kind in registry.EXPERTS if kind.needs_history]
    inputs = measure(Inputs.empty(options), 1, Kinds())
    for step in range(16):
        inputs.learn(inputs.ask([step * 7.0 % 11]), Outcome(step % 3.0))
        inputs = measure(inputs, 1, Kinds())
    model = Ensemble(kinds, inputs)
    model.take([1.0], 1.0, 1.0)
    model.finish()
