"""Workers that die or hang, interrupts, and leaks."""

import gc
import itertools
import os
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from river_tpmoe.runtime.parallel import pool
from tests.runtime.parallel import host, toys

if sys.platform != "linux":
    pytest.skip("looks at processes in /proc", allow_module_level=True)


@pytest.mark.parametrize("signum", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "hung"])
def test_a_worker_lost_in_mid_task_is_replaced_and_its_range_run_again(signum, monkeypatch):
    workspace = toys.make(2)
    (worker,) = toys.step(workspace, toys.double_or_get_signal)
    workspace.view["orders"]["signal"] = signum
    with monkeypatch.context() as patch:
        patch.setattr(pool, "PATIENCE", 0.2)
        assert toys.step(workspace, toys.double_or_get_signal) == set()
    assert host.status(worker) is None  # not even a zombie
    (replacement,) = toys.step(workspace)
    assert replacement != worker


def test_workers_killed_while_idle_are_replaced_and_leak_no_descriptor():
    workspace = toys.make(2)
    (worker,) = toys.step(workspace)
    gc.collect()
    before = len(host.descriptors())
    for _ in range(pool.MAX_FAILURES + 1):
        os.kill(worker, signal.SIGKILL)
        assert host.eventually(lambda worker=worker: not host.is_running(worker))
        (worker,) = toys.step(workspace) or toys.step(workspace)
    assert len(host.descriptors()) <= before


def test_a_worker_ignores_ctrl_c():
    workspace = toys.make(2)
    workers = toys.step(workspace)
    workspace.view["orders"]["signal"] = signal.SIGINT
    assert toys.step(workspace, toys.double_or_get_signal) == workers


def test_an_interrupt_at_any_line_leaves_no_writer_and_no_stale_reply():
    workspace = toys.make(2)
    workspace.view["orders"]["seconds"] = delay = 0.003
    task = toys.double_late_in_worker
    gc.collect()
    for at in itertools.count():
        assert toys.step(workspace, task)
        if not host.interrupt(lambda: workspace.run(task, toys.N), at):
            break
        doubled = workspace.view["doubled"]
        doubled[:] = -1
        time.sleep(2 * delay)
        assert (doubled == -1).all(), at
    assert at > 50


@pytest.mark.parametrize("error", [KeyboardInterrupt, TimeoutError])
def test_a_second_interrupt_during_the_clean_up_leaves_no_writer(error):
    def on_alarm(signum, frame):
        if next(rings) == 1:
            signal.setitimer(signal.ITIMER_REAL, 0)
        raise error

    rings = itertools.count()
    workspace = toys.make(2)
    workers = toys.step(workspace, toys.double_late_in_worker)
    workspace.view["orders"]["seconds"] = 1.0
    workspace.view["doubled"][:] = -1
    previous = signal.signal(signal.SIGALRM, on_alarm)
    try:
        with pytest.raises(error) as caught:
            signal.setitimer(signal.ITIMER_REAL, 0.2, 0.2)
            workspace.run(toys.double_late_in_worker, toys.N)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
    assert isinstance(caught.value.__context__, error)
    np.testing.assert_array_equal(workspace.view["doubled"], 2 * workspace.view["given"])
    assert toys.step(workspace) == workers


@pytest.mark.parametrize("how", ["closed", "dropped"])
def test_no_process_keeps_the_segment_of_a_workspace_that_is(how):
    gc.collect()
    others = host.segments()
    workspace = toys.make(2)
    (worker,) = toys.step(workspace)
    (segment,) = host.segments() - others
    assert segment.endswith("(deleted)") and segment in host.segments(worker)
    if how == "closed":
        workspace.close()
    else:
        del workspace
    assert segment not in host.segments()
    assert host.eventually(lambda: segment not in host.segments(worker))


def test_idle_workers_are_never_scheduled():
    def switches():
        threads = Path(f"/proc/{worker}/task").glob("*/status")
        lines = [line for thread in threads for line in thread.read_text().splitlines()]
        return [line for line in lines if "ctxt_switches" in line], host.status(worker)[11:13]

    def sleeps_through():
        before = switches()
        time.sleep(0.5)
        return switches() == before

    workspace = toys.make(2)
    (worker,) = toys.step(workspace)
    assert host.eventually(sleeps_through)
