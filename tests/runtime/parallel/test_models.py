"""The promises of the pool, seen through the regressors."""

import copy
import functools
import gc
import itertools
import os
import pickle
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import river_tpmoe
from river_tpmoe import GPMoERegressor, TPMoERegressor
from river_tpmoe.runtime.parallel.pool import the_pool
from river_tpmoe.runtime.parallel.worker import Worker
from tests.runtime.parallel import host

if sys.platform != "linux":
    pytest.skip("looks at processes in /proc", allow_module_level=True)


def make_rows(n):
    """A noisy wave with a level shift, and two features that appear late."""
    rng = np.random.default_rng(0)
    rows = []
    for i in range(n):
        x = {"t": i / 50} | ({"u": rng.normal(), "kind": "ab"[i % 3 > 0]} if i >= 45 else {})
        rows.append((x, np.sin(i / 5) + 2.0 * (i > 70) + 0.1 * rng.normal()))
    return rows


ROWS = make_rows(300)


def follow(model, rows):
    predictions = []
    for x, y in rows:
        predictions.append(model.predict_one(x))
        model.learn_one(x, y)
    return predictions


@functools.cache
def undisturbed():
    return follow(TPMoERegressor(n_jobs=1, seed=1), ROWS)


def trained(n_rows, n_jobs=2):
    model = TPMoERegressor(n_jobs=n_jobs, seed=1)
    follow(model, ROWS[:n_rows])
    return model


@pytest.fixture
def requests(monkeypatch):
    """Everything that workers are asked to run."""
    made, run = [], Worker.run

    def spy(*arguments):
        made.append(run(*arguments))
        return made[-1]

    monkeypatch.setattr(Worker, "run", spy)
    return made


@pytest.mark.parametrize(
    "make",
    [TPMoERegressor, TPMoERegressor.paper, GPMoERegressor.paper],
    ids=["defaults", "paper", "Gaussian paper"],
)
def test_one_seed_gives_the_same_bits_for_every_n_jobs(make, requests):
    results = []
    for n_jobs in (1, None, 2, 3):
        requests.clear()
        model = make(n_particles=20, n_jobs=n_jobs, seed=1)
        predictions = follow(model, ROWS)
        results.append((predictions, model.assignments, model.predict_dist_one({"t": 7}).var))
        assert len(requests) >= len(ROWS) * ((n_jobs or 1) - 1)
        assert all(request.reply for request in requests)
    assert results[1:] == results[:1] * 3


def test_by_default_a_large_model_shares_its_particles_with_the_same_bits(monkeypatch, requests):
    monkeypatch.setattr("river_tpmoe.runtime.parallel.cores.usable_cores", lambda: 2)
    trained(2)  # so that a worker is ready
    requests.clear()
    alone, automatic = (TPMoERegressor(n_particles=300, n_jobs=n, seed=1) for n in (1, None))
    expected = follow(alone, ROWS[:80])
    assert follow(automatic, ROWS[:20]) == expected[:20] and not requests  # it is still small
    assert follow(automatic, ROWS[20:80]) == expected[20:] and requests


def test_a_worker_killed_in_mid_step_changes_nothing(monkeypatch):
    run, calls, victims = Worker.run, itertools.count(), []

    def run_and_kill(worker, *arguments):
        if next(calls) not in (10, 31):
            return run(worker, *arguments)
        victims.append(worker.process.pid)
        os.kill(victims[-1], signal.SIGSTOP)  # so that it cannot finish first
        request = run(worker, *arguments)
        os.kill(victims[-1], signal.SIGKILL)
        return request

    model = trained(60)
    monkeypatch.setattr(Worker, "run", run_and_kill)
    assert follow(model, ROWS[60:]) == undisturbed()[60:]
    assert len(set(victims)) == 2 and next(calls) > len(ROWS)
    assert not any(map(host.is_running, victims))


@pytest.mark.parametrize(
    ("row", "stride"),
    [(8, 7), (12, 11), (45, 7), (50, 1)],
    ids=["young model", "memory starts", "new features", "plain row"],
)
def test_an_interrupt_inside_learn_one_leaves_the_model_before_or_after(row, stride):
    saved, outcomes = trained(row - 1, n_jobs=1).to_bytes(), set()
    for at in itertools.count(0, stride):
        model = river_tpmoe.from_bytes(saved)
        model.learn_one(*ROWS[row - 1])
        if not host.interrupt(functools.partial(model.learn_one, *ROWS[row]), at):
            break
        learnt = model.n_samples
        outcomes.add(learnt)
        assert follow(model, ROWS[learnt : row + 3]) == undisturbed()[learnt : row + 3], at
    assert row in outcomes and outcomes <= {row, row + 1}


def test_real_ctrl_c_with_a_live_pool_changes_nothing(requests):
    model, rng, interrupts = trained(60), np.random.default_rng(0), 0
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        # An interrupt inside a pipe's read or write costs a new worker, so a few are enough.
        while interrupts < 5 and (row := model.n_samples) < 280:
            began = time.perf_counter()
            assert follow(model, [ROWS[row]]) == [undisturbed()[row]]
            delay = min(time.perf_counter() - began, 1e-3) * rng.uniform(0.01, 1)
            try:
                signal.setitimer(signal.ITIMER_REAL, delay)
                model.learn_one(*ROWS[row + 1])
                signal.setitimer(signal.ITIMER_REAL, 0)
            except KeyboardInterrupt:
                interrupts += 1
                assert model.n_samples in (row + 1, row + 2)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
    row = model.n_samples
    requests.clear()
    assert follow(model, ROWS[row:]) == undisturbed()[row:]
    assert interrupts and requests


@pytest.mark.parametrize(
    "duplicate",
    [
        copy.deepcopy,
        lambda model: pickle.loads(pickle.dumps(model)),
        lambda model: river_tpmoe.from_bytes(model.to_bytes()),
        lambda model: model.clone(include_attributes=True),
        lambda model: model.clone(),
    ],
    ids=["deepcopy", "pickle", "checkpoint", "clone with attributes", "clone"],
)
def test_copies_made_with_a_live_pool_go_their_own_way(duplicate, requests):
    model = trained(60)
    twin = duplicate(model)
    for each in (twin, model):
        requests.clear()
        assert each.n_samples in (0, 60)
        rest = slice(each.n_samples, 100)
        assert follow(each, ROWS[rest]) == undisturbed()[rest]
        assert requests


def test_a_closed_model_and_its_distribution_stay_usable():
    gc.collect()
    before = host.segments()
    with trained(60) as model:
        assert host.segments() > before
        dist = model.predict_dist_one(ROWS[60][0])
    assert host.segments() == before
    assert follow(model, ROWS[60:100]) == undisturbed()[60:100]
    del model
    expected = trained(60, n_jobs=1).predict_dist_one(ROWS[60][0])
    assert (dist.mean, dist.var, dist.cdf(0.5)) == (expected.mean, expected.var, expected.cdf(0.5))


def test_a_thousand_dropped_models_leak_nothing(requests):
    trained(2)
    gc.collect()
    worker = the_pool().workers[0].process.pid
    before = host.segments(), len(host.descriptors()), host.children()
    requests.clear()
    gc.disable()  # a model's memory must not wait for the cycle collector
    try:
        for _ in range(1000):
            TPMoERegressor(n_particles=2, window=8, n_jobs=2).learn_one(*ROWS[0])
    finally:
        gc.enable()
    assert len(requests) >= 1000
    assert (host.segments(), len(host.descriptors()), host.children()) == before
    assert host.eventually(lambda: host.segments(worker) <= before[0])


def test_separate_models_on_separate_threads(requests):
    def work(n_jobs):
        return follow(TPMoERegressor(n_jobs=n_jobs, seed=1), ROWS)

    trained(2)
    requests.clear()
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(work, [2, 2, None, 1])) == [undisturbed()] * 4
    assert requests


def test_a_script_with_no_guard_forks_and_uses_a_daemonic_pool(tmp_path):
    undisturbed()  # fills the cache of compiled code
    source = """
        import math, multiprocessing, os
        from river_tpmoe import TPMoERegressor
        from tests.runtime.parallel import host

        def follow(model, n):
            predictions = []
            for t in range(model.n_samples, model.n_samples + n):
                predictions.append(model.predict_one({"t": t}))
                model.learn_one({"t": t}, math.sin(t / 5))
            return predictions

        def follow_inherited(n):
            return follow(model, n)

        print("once", flush=True)
        expected = follow(TPMoERegressor(seed=1), 3000)[50:80]
        assert not host.children(), "a default model started a process"

        model = TPMoERegressor(n_jobs=2, seed=1)
        follow(model, 50)
        workers = host.children()
        assert workers and host.segments()
        with multiprocessing.get_context("fork").Pool(1) as pool:
            assert follow(model, 10) == expected[:10]
            assert pool.apply(follow_inherited, (30,)) == expected
            assert pool.apply(follow, (model, 20)) == expected[10:]
        assert follow(model, 20) == expected[10:]
        assert host.children() == workers
    """
    assert host.run_script(tmp_path, source, arguments=["script.py"]) == "once\n"
