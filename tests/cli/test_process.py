"""What only a real process shows: signals, pipes, redirections and the terminal."""

import contextlib
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import river_tpmoe
from river_tpmoe.runs.interrupts import Interrupts, Stopped

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and terminals")

COMMAND = [sys.executable, "-m", "river_tpmoe"]
FOLLOW = "run - --target y --output - --state model"
PATIENCE = 180  # seconds; only a hang reaches it


@pytest.fixture
def start(cli):
    with contextlib.ExitStack() as stack:

        def start(line, **streams):
            pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
            child = subprocess.Popen([*COMMAND, *line.split()], text=True, **pipes | streams)
            stack.enter_context(child)
            stack.callback(child.kill)
            return child

        yield start


def send(child, text):
    child.stdin.write(text)
    child.stdin.flush()


def follow(child, text):
    """Send each row only once the one before has come back."""
    header, first, *rest = text.splitlines(keepends=True)
    send(child, header + first)
    answers = [child.stdout.readline(), child.stdout.readline()]
    for line in rest:
        send(child, line)
        answers.append(child.stdout.readline())
    return "".join(answers)


def test_sigterm_while_waiting_saves_and_draws(cli, start, series):
    child = start(f"{FOLLOW} --plot a.png")
    answers = follow(child, series(0, 6))
    child.terminate()
    assert child.wait(PATIENCE) == 143
    assert answers == cli("run - --target y --output -", input=series(0, 6)).stdout
    assert river_tpmoe.load("model").n_samples == 6
    assert Path("a.png").exists()
    assert "6 learnt" in child.stderr.read()


def test_an_idle_run_has_saved_and_holds_its_state_until_it_is_killed(cli, start, series):
    child = start(f"{FOLLOW} --save-every 0.05")
    follow(child, series(0, 6))
    deadline = time.monotonic() + PATIENCE
    while not Path("model").exists() or river_tpmoe.load("model").n_samples < 6:
        assert time.monotonic() < deadline
        time.sleep(0.02)
    assert "in use by another run" in cli(FOLLOW, input=series(0, 8), code=4).stderr
    child.kill()
    child.wait(PATIENCE)
    assert "Skipped 6 rows" in cli(FOLLOW, input=series(0, 8)).stderr
    assert not list(Path().glob("*.lock"))


def test_ctrl_c_on_a_terminal_in_mid_file(cli, start):
    import pty

    rows = [f"{2999 - i // 200}-01-01,{i % 7}\n" for i in range(100_000)]
    Path("in.csv").write_text("t,y\n" + "".join(rows))
    screen, terminal = pty.openpty()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TERM", "xterm")
        previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # CI may ignore it
        child = start("run in.csv --target y --output out.csv --state model", stderr=terminal)
        signal.signal(signal.SIGINT, previous)
    os.close(terminal)
    shown = b""
    while b"backwards" not in shown:
        shown += os.read(screen, 4096)
    child.send_signal(signal.SIGINT)
    with contextlib.suppress(OSError), open(screen, "rb", buffering=0) as rest:
        while block := rest.read(4096):
            shown += block
    assert child.wait(PATIENCE) == 130
    assert re.search(rb"rows .*\d%", shown)
    assert re.search(rb"\x1b\[2K\S*Warning", shown), "the bar is erased before a warning"
    assert b"Stopped by SIGINT" in shown and b"Traceback" not in shown

    done = river_tpmoe.load("model").n_samples
    longer = "t,y\n" + "".join(rows[: done + 5])
    cli("run - --target y --output out.csv --state model", input=longer)
    assert Path("out.csv").read_text() == cli("run - --target y --output -", input=longer).stdout


def test_a_closed_pipe_ends_the_run_quietly(start, series):
    child = start(FOLLOW)
    follow(child, series(0, 3))
    child.stdout.close()
    send(child, series(3, 4).split("\n", 1)[1])
    assert child.wait(PATIENCE) == 141
    assert "Error" not in child.stderr.read()
    assert river_tpmoe.load("model").n_samples == 3


@pytest.mark.parametrize(
    "shell",
    [
        '"$@" run - --target y --output in.csv < in.csv',
        '"$@" run in.csv --target y --output - >> in.csv',
        'cat in.csv | "$@" run - --target y --output in.csv',
    ],
)
def test_the_shell_cannot_make_the_output_the_input(cli, series, shell):
    Path("in.csv").write_text(series())
    done = subprocess.run(["sh", "-c", shell, "sh", *COMMAND], capture_output=True, text=True)
    assert (done.returncode, Path("in.csv").read_text()) == (2, series())
    assert "would overwrite" in done.stderr


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "river_tpmoe", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "click" in loaded
    assert not loaded & {"numpy", "river", "numba", "rich", "matplotlib", "quixstreams"}


def test_a_signal_and_its_echo_wait_for_the_end_of_a_row():
    finished = False
    with Interrupts() as interrupts, pytest.raises(Stopped), interrupts.deferred():
        signal.raise_signal(signal.SIGTERM)
        signal.raise_signal(signal.SIGTERM)
        finished = True
    assert finished


def test_a_later_signal_breaks_into_a_stuck_row(monkeypatch):
    monkeypatch.setattr("river_tpmoe.runs.interrupts._ECHO_SECONDS", 0)
    before = signal.getsignal(signal.SIGTERM)
    with Interrupts() as interrupts, pytest.raises(Stopped), interrupts.deferred():
        signal.raise_signal(signal.SIGTERM)
        signal.raise_signal(signal.SIGTERM)
        pytest.fail("the second signal was held back")
    assert signal.getsignal(signal.SIGTERM) is before


def test_one_signal_ends_a_row_that_is_blocked(monkeypatch):
    monkeypatch.setattr("river_tpmoe.runs.interrupts._ECHO_SECONDS", 0)
    monkeypatch.setattr("river_tpmoe.runs.interrupts._STUCK_SECONDS", 0.05)
    with Interrupts() as interrupts, pytest.raises(Stopped), interrupts.deferred(may_block=True):
        signal.raise_signal(signal.SIGTERM)
        time.sleep(PATIENCE)
        pytest.fail("the block was never broken into")
