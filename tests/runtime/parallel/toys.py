"""Tasks for the pool's tests, in a module that workers and scripts can import."""

import gc
import os
import signal
import time

import numpy as np

from river_tpmoe.runtime.parallel import Workspace
from river_tpmoe.runtime.parallel.workspace import BYTES_A_PROCESS

N = 24


def layout(n=N):
    return {
        "given": ((n,), np.float64),
        "doubled": ((n,), np.float64),
        "pid": ((n,), np.int64),
        "orders": ((), [("parent", np.int64), ("signal", np.int64), ("seconds", np.float64)]),
    }


def make(n_jobs, n=N, **more_arrays):
    workspace = Workspace(layout(n) | more_arrays, dict, n_jobs)
    workspace.view["given"][:] = np.arange(n)
    workspace.view["orders"]["parent"] = os.getpid()
    return workspace


def make_large(n_jobs):
    """One of the size from which the default is two processes."""
    return make(n_jobs, ballast=((2 * BYTES_A_PROCESS,), "u1"))


def in_worker(view):
    return os.getpid() != view["orders"]["parent"]


def double(view, start, stop):
    view["doubled"][start:stop] = 2 * view["given"][start:stop]
    view["pid"][start:stop] = os.getpid()


def step(workspace, task=double):
    """Run a task on new input, check its result, and return the workers that took part."""
    workspace.view["given"][:] += 1
    expected = 2 * workspace.view["given"]
    workspace.run(task, len(expected))
    np.testing.assert_array_equal(workspace.view["doubled"], expected)
    return set(workspace.view["pid"].tolist()) - {os.getpid()}


def double_late_in_worker(view, start, stop):
    if stop and in_worker(view):
        time.sleep(float(view["orders"]["seconds"]))
    double(view, start, stop)


def double_or_get_signal(view, start, stop):
    if stop and in_worker(view) and view["orders"]["signal"]:
        view["doubled"][start:stop] = np.nan
        os.kill(os.getpid(), int(view["orders"]["signal"]))
    double(view, start, stop)


def double_with_receipts(view, start, stop):
    """Have the worker acknowledge each descriptor, as it does on macOS."""
    from multiprocess import reduction

    reduction.ACKNOWLEDGE = True
    double(view, start, stop)


def double_or_stop_in_mid_reply(view, start, stop):
    from multiprocess.connection import Connection

    if stop and in_worker(view):
        (connection,) = (each for each in gc.get_objects() if isinstance(each, Connection))
        os.write(connection.fileno(), (100).to_bytes(4) + b"the first bytes of a hundred")
        os.kill(os.getpid(), signal.SIGSTOP)
    double(view, start, stop)


def double_unless_negative(view, start, stop):
    if (view["given"][start:stop] < 0).any():
        raise ArithmeticError("negative item")
    double(view, start, stop)


def double_only_in_parent(view, start, stop):
    if stop and in_worker(view):
        raise MemoryError("no room in the worker")
    double(view, start, stop)


def double_after_gate_opens(view, start, stop):
    """Stand for a task whose code takes long to load: a worker waits for a file to appear."""
    if str(os.getpid()) != os.environ["TOY_PARENT"]:
        while not os.path.exists(os.environ["TOY_GATE"]):
            time.sleep(0.01)
    double(view, start, stop)


def kill_parent_and_carry_on(view, start, stop):
    if stop and in_worker(view):
        os.kill(os.getppid(), signal.SIGKILL)
        time.sleep(600)
