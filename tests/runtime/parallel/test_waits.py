"""A worker that stops at the worst moment delays its host, and never hangs it."""

import os
import signal
import socket
import sys

import multiprocess
import pytest
from multiprocess import reduction

from river_tpmoe.runtime.parallel import pool, worker
from tests.runtime.parallel import host, toys

if sys.platform != "linux":
    pytest.skip("looks at processes in /proc", allow_module_level=True)


@pytest.fixture(autouse=True)
def own_pool(monkeypatch):
    """A pool with little patience, whose workers no other test gets."""
    monkeypatch.setattr(worker, "STALL", 0.5)
    monkeypatch.setattr(pool, "_pools", {})
    yield pool.the_pool()
    pool.the_pool().shut_down()


def stop(pid):
    os.kill(pid, signal.SIGSTOP)
    assert host.eventually(lambda: host.status(pid)[0] == "T")


@pytest.mark.parametrize("default_timeout", [None, 0.0, 1000.0])
def test_a_segment_that_is_never_acknowledged(monkeypatch, default_timeout):
    monkeypatch.setattr(reduction, "ACKNOWLEDGE", True, raising=False)
    socket.setdefaulttimeout(default_timeout)
    try:
        (pid,) = toys.step(toys.make(2), toys.double_with_receipts)
        stop(pid)
        workspace = toys.make(2)
        assert toys.step(workspace, toys.double_with_receipts) == set()
        assert host.status(pid) is None
        assert toys.step(workspace, toys.double_with_receipts)
    finally:
        socket.setdefaulttimeout(None)


def test_a_message_that_does_not_fit_in_the_pipe():
    (pid,) = toys.step(toys.make(2))
    stop(pid)
    workspace = toys.make(2, **{"long name " * 200_000: ((1,), "u1")})
    assert toys.step(workspace) == set()
    assert host.status(pid) is None
    assert toys.step(workspace)


def test_a_reply_that_stops_half_way():
    workspace = toys.make(2)
    (pid,) = toys.step(workspace)
    assert toys.step(workspace, toys.double_or_stop_in_mid_reply) == set()
    assert host.status(pid) is None
    assert toys.step(workspace)


def test_a_worker_that_a_kill_does_not_end(own_pool, monkeypatch):
    monkeypatch.setattr(pool, "PATIENCE", 0.2)
    workspace = toys.make(2)
    (pid,) = toys.step(workspace)
    stop(pid)
    process = own_pool.workers[0].process
    process.kill = lambda: None  # as when it is stuck in the kernel
    try:
        assert toys.step(workspace) == set()
        assert process not in multiprocess.active_children()  # which are joined at exit
    finally:
        os.kill(pid, signal.SIGKILL)
        process.join()


@pytest.mark.parametrize("n_folders", [0, 5000], ids=["short path", "path that fills the pipe"])
def test_an_interpreter_that_never_starts(tmp_path, n_folders):
    stuck = tmp_path / "stuck"
    stuck.write_text("#!/bin/sh\nkill -STOP $$\n")
    stuck.chmod(0o755)
    source = f"""
        import multiprocess, os, signal, sys, warnings
        from river_tpmoe.runtime.parallel import launch, worker
        from tests.runtime.parallel import host, toys

        launch.START_PATIENCE = worker.START_PATIENCE = 0.2
        multiprocess.set_executable({str(stuck)!r})
        sys.path += [f"a/folder/that/is/not/there/{{n}}" for n in range({n_folders})]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            assert not toys.step(toys.make(2))
        print(*(warning.message for warning in caught))
        for child in host.children():
            os.kill(child, signal.SIGKILL)
    """
    assert "3 times in a row" in host.run_script(tmp_path, source)
