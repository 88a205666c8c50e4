"""Whole series on the workers."""

import os
import signal
import time

import pandas as pd
import pytest
from click.testing import CliRunner

from river_tpmoe import KeyedForecaster
from river_tpmoe.cli import main
from river_tpmoe.panel import work
from river_tpmoe.runtime.parallel import jobs
from river_tpmoe.runtime.parallel.pool import the_pool
from river_tpmoe.runtime.parallel.worker import Worker

LEVELS = [(f"shop {i}", 10 * i + 10) for i in range(8)]


@pytest.fixture
def given(monkeypatch):
    """Get a worker ready. Returns the workers that are then given a job, one entry for each."""
    seen, ask, deadline = [], Worker.ask, time.monotonic() + 120
    for load in work.load_machine_code, work.load_forecasts:
        warm, pids = jobs.Jobs(os.getpid, lambda _: (), 9, load), set()
        while not pids - {os.getpid()} and time.monotonic() < deadline:
            jobs.run_jobs(warm, 2, lambda _, pid, to=pids: (to.add(pid), time.sleep(0.02)))
    monkeypatch.setattr(Worker, "ask", lambda w, *rest: (seen.append(w), ask(w, *rest))[1])
    yield seen
    for worker in the_pool().workers:  # other tests count on having none
        if worker.fault or not worker.idle:
            worker.stop()


def outcome(frame, n_jobs):
    model = KeyedForecaster(seed=1, n_jobs=n_jobs)
    model.learn_many(frame)
    return pd.concat([model.forecast(3), model.backtest(frame, 2, windows=1)])


def test_results_are_the_same_for_any_n_jobs(shops, given):
    frame = shops(14, LEVELS)
    alone = outcome(frame, 1)
    assert not given
    pd.testing.assert_frame_equal(outcome(frame, 2), alone, check_exact=True)
    assert given


def test_a_file_of_groups_uses_the_pool(shops, given, monkeypatch):
    monkeypatch.setattr("river_tpmoe.runs.feeding._ROWS_ALONE", 5)
    text = shops(14, LEVELS).sort_values("ds").to_csv(index=False)
    command = (
        "run - --target y --by unique_id --alarms --horizon 2 --output - --model-option n_jobs="
    )
    alone, shared = (CliRunner().invoke(main, command + n, text) for n in "12")
    assert given and shared.exit_code == 0
    assert (shared.stdout, shared.stderr) == (alone.stdout, alone.stderr)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_the_series_of_a_lost_worker_is_done_here(shops, given, monkeypatch, number):
    frame, ask = shops(14, LEVELS), Worker.ask

    def lose_the_first(worker, *rest):
        if not given:
            os.kill(worker.process.pid, number)
        return ask(worker, *rest)

    monkeypatch.setattr(Worker, "ask", lose_the_first)
    monkeypatch.setattr(jobs, "PATIENCE", 0.1)
    monkeypatch.setattr(jobs, "LAG", 1)
    pd.testing.assert_frame_equal(outcome(frame, 2), outcome(frame, 1), check_exact=True)
    assert given[0].stopped
