"""Looking at processes from outside, interrupting code, and running scripts as a user would."""

import contextlib
import itertools
import os
import signal
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import river_tpmoe

ROOT = Path(__file__).parents[3]
PATIENCE = 240  # against a hang only


def eventually(condition):
    deadline = time.monotonic() + PATIENCE / 4
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True


def status(pid):
    """Return the fields of /proc/PID/stat from the state on, or None if there is no process."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return None


def running(field, value):
    found = {int(pid): status(pid) for pid in os.listdir("/proc") if pid.isdigit()}
    return {pid for pid, s in found.items() if s and s[0] != "Z" and int(s[field]) == value}


def children():
    return running(1, os.getpid())


def session(leader):
    return running(3, leader)


def is_running(pid):
    return (status(pid) or "Z")[0] != "Z"


def descriptors(pid="self"):
    targets = []
    for link in Path(f"/proc/{pid}/fd").iterdir():
        with contextlib.suppress(FileNotFoundError):
            targets.append(os.readlink(link))
    return targets


def segments(pid="self"):
    """Return the files of shared memory that a process has mapped or open."""
    maps = Path(f"/proc/{pid}/maps").read_text().splitlines()
    mapped = [line.split(None, 5)[-1] for line in maps]
    return {path for path in mapped + descriptors(pid) if path.startswith("/dev/shm/")}


def interrupt(function, at):
    """Raise KeyboardInterrupt once the package has run `at` lines; say if it got so far."""
    package = str(Path(river_tpmoe.__file__).parent)
    count = itertools.count()

    def trace(frame, event, arg):
        if not frame.f_code.co_filename.startswith(package):
            return None
        if event == "line" and next(count) == at:
            raise KeyboardInterrupt
        return trace

    previous = sys.gettrace()
    sys.settrace(trace)
    try:
        function()
    except KeyboardInterrupt:
        return True
    finally:
        sys.settrace(previous)
    return False


def run_script(folder, source, *, arguments=None, prefix=(), returncode=0):
    """Run a script, and check that it ends with no complaint and leaves no process behind."""
    source = textwrap.dedent(source)
    (folder / "script.py").write_text(source)
    with subprocess.Popen(
        [*prefix, sys.executable, *(arguments or ["-W", "error", "script.py"])],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            out, err = process.communicate(source, timeout=PATIENCE)
            assert process.returncode == returncode, err
            assert eventually(lambda: not session(process.pid))
        finally:
            for pid in session(process.pid):
                os.kill(pid, signal.SIGKILL)
    assert not err.replace(">>>", "").replace("...", "").strip(), err
    return out
