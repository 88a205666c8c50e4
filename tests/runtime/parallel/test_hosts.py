"""The pool inside all kinds of program. Each must end silently and leave no process behind."""

import signal
import subprocess
import sys
import textwrap

import pytest

from tests.runtime.parallel import host

if sys.platform != "linux":
    pytest.skip("looks at processes in /proc", allow_module_level=True)

PRELUDE = "import os, signal, sys, warnings\nfrom tests.runtime.parallel import host, toys\n"


@pytest.fixture
def run(tmp_path):
    return lambda source, **options: host.run_script(
        tmp_path, PRELUDE + textwrap.dedent(source), **options
    )


@pytest.mark.parametrize("arguments", [None, ["-m", "script"], ["-i", "-q"], ["-"]], ids=str)
def test_a_program_with_no_main_guard_runs_once_and_need_not_close(run, arguments):
    source = """
        print("top")
        workspace = toys.make(2)
        print(len(toys.step(workspace)))
    """
    assert run(source, arguments=arguments).split() == ["top", "1"]


def test_an_exit_handler_of_the_host_can_still_run_tasks(run):
    source = """
        import atexit

        atexit.register(lambda: print(toys.step(workspace)))
        workspace = toys.make(2)
        assert toys.step(workspace)
    """
    assert run(source) == "set()\n"


def test_one_job_and_small_arrays_start_no_process(run):
    run("""
        alone, automatic = toys.make_large(1), toys.make(None)
        for _ in range(2000):
            assert not toys.step(alone) and not toys.step(automatic)
        assert not host.children() and not host.segments()
        assert not {"multiprocess", "numba", "river"} & set(sys.modules)
    """)


def test_the_settings_of_the_host_are_untouched(run):
    run("""
        import multiprocess, multiprocess.spawn, multiprocessing, threading, threadpoolctl

        def settings():
            return (
                dict(os.environ),
                threadpoolctl.threadpool_info(),
                os.sched_getaffinity(0),
                signal.pthread_sigmask(signal.SIG_BLOCK, []),
                [signal.getsignal(number) for number in signal.valid_signals()],
                multiprocess.get_start_method(allow_none=True),
                multiprocessing.get_start_method(allow_none=True),
                multiprocess.spawn.get_preparation_data,
                sys.modules["__main__"],
                threading.enumerate(),
            )

        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
        before = settings()
        assert toys.step(toys.make(2)) == host.children() != set()
        assert settings() == before
    """)


@pytest.mark.parametrize(
    "ending",
    [
        "os.kill(os.getpid(), signal.SIGKILL)",
        "os.killpg(0, signal.SIGKILL)",
        "workspace.run(toys.kill_parent_and_carry_on, toys.N)",
    ],
    ids=["idle", "with its group", "in mid-task"],
)
def test_a_killed_parent_leaves_nothing(run, ending):
    source = f"""
        workspace = toys.make(2)
        assert toys.step(workspace)
        print(*host.segments(), flush=True)
        {ending}
    """
    # A file that has no name ends with the last process that holds it.
    assert run(source, returncode=-signal.SIGKILL).strip().endswith("(deleted)")


def test_workers_end_with_a_killed_parent_while_its_fork_lives_on(run):
    source = """
        workspace = toys.make(2)
        (worker,) = toys.step(workspace)
        if os.fork():
            os.kill(os.getpid(), signal.SIGKILL)
        print(host.eventually(lambda: not host.is_running(worker)))
    """
    assert run(source, arguments=["script.py"], returncode=-signal.SIGKILL) == "True\n"


def test_the_host_can_exit_while_its_fork_lives_on(run):
    source = """
        parent = os.getpid()
        assert toys.step(toys.make(2))
        if not os.fork():
            print(host.eventually(lambda: not host.is_running(parent)))
    """
    assert run(source, arguments=["script.py"]) == "True\n"


def test_ctrl_c_at_the_terminal_spares_a_worker_that_is_starting(run):
    run("""
        import threading, multiprocess

        def press_ctrl_c():
            host.eventually(multiprocess.active_children)
            first.extend(multiprocess.active_children())
            while not done.wait(0.005):
                os.killpg(0, signal.SIGINT)

        signal.signal(signal.SIGINT, lambda *_: None)
        first, done = [], threading.Event()
        threading.Thread(target=press_ctrl_c).start()
        try:
            assert toys.step(toys.make(2)) == {first[0].pid}
        finally:
            done.set()
    """)


def test_a_fork_gets_the_arrays_as_they_were_and_a_pool_of_its_own(run):
    source = """
        workspace = toys.make(2)
        workers = toys.step(workspace)
        at_fork = workspace.view["given"].tolist()
        wait, go = os.pipe()
        if (child := os.fork()) == 0:
            os.read(wait, 1)
            assert not host.segments()
            assert workspace.view["given"].tolist() == at_fork
            workspace.view["given"][:] = -5
            own = toys.step(workspace)
            assert own and not own & workers
            sys.exit()  # through every exit handler
        workspace.view["given"][:] = 100
        os.write(go, b".")
        assert os.waitpid(child, 0)[1] == 0
        assert set(workspace.view["given"]) == {100}
        assert toys.step(workspace) == workers
    """
    run(source, arguments=["script.py"])


def test_a_fork_that_skips_the_hooks_of_python_leaves_the_parent_alone(run):
    run("""
        import ctypes

        workspace = toys.make(2)
        workers = toys.step(workspace)
        if (child := ctypes.PyDLL(None).fork()) == 0:
            workspace.view["given"][:] = -5
            sys.exit()
        assert os.waitpid(child, 0)[1] == 0
        assert workspace.view["given"].min() == 1
        assert toys.step(workspace) == workers
    """)


@pytest.mark.parametrize(
    ("library", "method"),
    [("multiprocessing", "fork"), ("multiprocessing", "spawn"), ("multiprocess", "fork")],
)
def test_a_daemonic_process_works_alone(run, library, method):
    source = f"""
        import {library} as library

        def job(workspace):
            return toys.step(workspace), host.children(), workspace.view["given"][0]

        if __name__ == "__main__":
            workspace = toys.make(2)
            workers = toys.step(workspace)
            with library.get_context({method!r}).Pool(1) as pool:
                assert pool.apply(job, (workspace,)) == (set(), set(), 2)
            assert toys.step(workspace) == workers
    """
    run(source, arguments=["script.py"])


def test_without_the_calls_that_only_linux_has(run):
    run("""
        for name in ("fork", "sched_getaffinity", "posix_fallocate", "memfd_create"):
            vars(os).pop(name, None)
        from river_tpmoe.runtime.parallel import segment

        segment.FOLDER = None
        os.cpu_count = lambda: 2
        toys.step(toys.make(-1))
        workspace = toys.make(2)
        assert toys.step(workspace) and not host.segments()
    """)


def test_too_little_shared_memory_means_a_warning(run):
    mount = 'mount -t tmpfs -o size=4m tmpfs /dev/shm && exec "$@"'
    prefix = ["unshare", "--map-root-user", "--mount", "sh", "-c", mount, "sh"]
    if subprocess.run(["env", *prefix, "true"], capture_output=True).returncode:
        pytest.skip("cannot mount a private /dev/shm here")
    source = """
        first, second = (toys.make(2, ballast=((3_000_000,), "u1")) for _ in range(2))
        assert toys.step(first)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            assert not toys.step(second) and not toys.step(second)
        for workspace in (first, second):
            workspace.view["ballast"][:] = 1  # would be a SIGBUS on a sparse segment
        print(*(warning.message for warning in caught), sep="\\n")
    """
    (warning,) = run(source, prefix=prefix).splitlines()
    assert "3.0 MB of shared memory" in warning and "--shm-size" in warning


@pytest.mark.parametrize(
    ("trouble", "cause"),
    [
        ("resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))", "shared memory"),
        (
            "from river_tpmoe.runtime.parallel import segment; segment.FOLDER = 'absent'",
            "shared memory",
        ),
        ("task = toys.double_only_in_parent", "no room in the worker"),
        ("sys.modules['unseen'] = toys; task.__module__ = 'unseen'", "No module named 'unseen'"),
        ("multiprocess.set_executable('absent')", "3 times in a row"),
    ],
    ids=["write fails", "no folder", "task fails", "task does not load", "no interpreter"],
)
def test_a_pool_that_cannot_work_means_one_warning(run, trouble, cause):
    source = f"""
        import multiprocess, resource

        workspace, task = toys.make(2), toys.double
        {trouble}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            for _ in range(10):
                assert not toys.step(workspace, task)
            assert not toys.step(workspace.resized(toys.layout(50)))
        print(*(warning.message for warning in caught), sep="\\n")
    """
    (warning,) = run(source).splitlines()
    assert cause in warning


def test_many_live_workspaces_leave_the_host_its_descriptors(run):
    run("""
        import resource

        resource.setrlimit(resource.RLIMIT_NOFILE, (100, 100))
        workspaces = [toys.make(2) for _ in range(100)]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            helped = [bool(toys.step(workspace)) for workspace in workspaces]
        assert helped[0] and "file descriptors" in str(caught[0].message)
        assert len(host.descriptors()) < 60
    """)


def test_on_one_core_large_arrays_start_no_process(run):
    run("""
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
        assert not toys.step(toys.make_large(None)) and not toys.step(toys.make(-1))
        assert not host.children() and not host.segments()
    """)


def test_by_default_large_arrays_move_to_the_pool_and_never_wait_for_a_worker(run):
    run("""
        import multiprocess
        from river_tpmoe.runtime.parallel import cores

        cores.usable_cores = lambda: 8
        os.environ.update(TOY_PARENT=str(os.getpid()), TOY_GATE="gate")
        workspace = toys.make_large(None)
        assert host.eventually(lambda: toys.step(workspace))

        for _ in range(3):
            assert not toys.step(workspace, toys.double_after_gate_opens)
        open("gate", "w").close()
        assert host.eventually(lambda: toys.step(workspace, toys.double_after_gate_opens))
        assert len(multiprocess.active_children()) == 1
    """)
