import copy
import os
import pickle
import socket
import threading

import numpy as np
import pytest

from river_tpmoe.runtime.parallel import Workspace
from river_tpmoe.runtime.parallel.cores import usable_cores
from tests.runtime.parallel import toys

ODD_LAYOUT = {
    "bytes": ((3,), np.uint8),
    "records": ((5, 2), np.dtype([("a", "f8", (3,)), ("b", "i1")], align=True)),
    "none": ((0, 4), np.float64),
    "scalar": ((), np.float32),
}


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_arrays_are_zero_aligned_and_apart(n_jobs):
    workspace = toys.make(n_jobs, **ODD_LAYOUT)
    assert len(toys.step(workspace)) == n_jobs - 1
    view = workspace.view
    for name, (shape, dtype) in ODD_LAYOUT.items():
        array = view[name]
        assert (array.shape, array.dtype) == (shape, dtype)
        assert array.flags.c_contiguous and array.flags.writeable
        assert array.ctypes.data % 64 == 0
        assert not any(array.tobytes())
        assert [other for other in view if np.shares_memory(array, view[other])] in ([name], [])
    assert 0 <= workspace.nbytes - sum(array.nbytes for array in view.values()) < 64 * len(view)


@pytest.mark.parametrize("n_items", [0, 1, 2, 3, 24])
@pytest.mark.parametrize("n_jobs", [1, 2, 3, -1])
def test_the_asked_number_of_processes_cover_just_the_items(n_jobs, n_items):
    workspace = toys.make(n_jobs)
    workspace.run(toys.double, n_items)
    view = workspace.view
    np.testing.assert_array_equal(view["doubled"][:n_items], 2 * np.arange(n_items))
    assert not view["pid"][n_items:].any()
    pids = set(view["pid"][:n_items].tolist())
    assert len(pids) == min(n_items, usable_cores() if n_jobs == -1 else n_jobs)
    assert os.getpid() in pids or n_items == 0


def test_zero_jobs_are_refused():
    with pytest.raises(ValueError, match="n_jobs"):
        Workspace(toys.layout(), dict, 0)


def test_workspaces_share_one_pool():
    first, second = toys.make(2), toys.make(2, n=100)
    assert toys.step(first) == toys.step(second) == toys.step(first) != set()


def test_resized_is_blank_and_the_old_one_lives_on():
    old = toys.make(2)
    workers = toys.step(old)
    new = old.resized(toys.layout(50))
    assert new.view["given"].tolist() == [0] * 50
    assert toys.step(new) == toys.step(old) == workers


def test_close_keeps_the_values_and_old_arrays_stay_readable():
    workspace = toys.make(2)
    toys.step(workspace)
    shared = workspace.view["doubled"]
    workspace.close()
    workspace.close()
    assert not np.shares_memory(shared, workspace.view["doubled"])
    assert shared.tolist() == workspace.view["doubled"].tolist() == list(range(2, 50, 2))
    assert toys.step(workspace)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda w: pickle.loads(pickle.dumps(w))])
def test_a_copy_is_independent(duplicate):
    original = toys.make(2)
    toys.step(original)
    twin = duplicate(original)
    assert toys.step(twin)
    np.testing.assert_array_equal(twin.view["given"], original.view["given"] + 1)


@pytest.mark.parametrize("item", [0, -1])
def test_an_error_in_any_range_reaches_the_caller_and_costs_no_worker(item):
    workspace = toys.make(2)
    workers = toys.step(workspace, toys.double_unless_negative)
    workspace.view["given"][item] = -1
    with pytest.raises(ArithmeticError, match="negative item"):
        workspace.run(toys.double_unless_negative, toys.N)
    assert toys.step(workspace, toys.double_unless_negative) == workers


@pytest.mark.parametrize("n_items", [3, 10, 23, 24])
def test_each_process_gets_an_equal_range(n_items):
    workspace = toys.make(3, n_items)
    toys.step(workspace)
    _, counts = np.unique(workspace.view["pid"], return_counts=True)
    assert len(counts) == 3 and np.ptp(counts) <= 1


def test_a_default_socket_timeout_does_not_break_the_pipes():
    many_arrays = {f"{i:0500}": ((1,), np.uint8) for i in range(2000)}  # overfills a pipe
    socket.setdefaulttimeout(60)
    try:
        assert toys.step(toys.make(2)) == toys.step(toys.make(2, **many_arrays)) != set()
    finally:
        socket.setdefaulttimeout(None)


def test_threads_with_their_own_workspaces():
    helped = []

    def work(n):
        for _ in range(20):
            workspace = toys.make(2, n)
            helped.extend(bool(toys.step(workspace)) for _ in range(20))

    threads = [threading.Thread(target=work, args=(n,)) for n in (10, 20, 30, 40)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(helped) == 4 * 20 * 20 and any(helped)
    assert toys.step(toys.make(2))


def test_another_thread_may_read_the_view_during_a_run():
    workspace = toys.make(2)
    workers = toys.step(workspace)
    done, sizes = threading.Event(), set()

    def watch():
        while not done.wait(1e-5):
            sizes.add(len(workspace.view["given"]))

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        assert all(toys.step(workspace) == workers for _ in range(500))
    finally:
        done.set()
        watcher.join()
    assert sizes == {toys.N}
