"""One model, several threads."""

import copy
import os
import pickle
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl

import river_tpmoe
from river_tpmoe import TPMoEAnomalyDetector, TPMoEForecaster, TPMoERegressor
from river_tpmoe.ensemble.model import Ensemble

ROWS = [({"a": a}, 3 * a) for a in np.random.default_rng(1).normal(size=60).tolist()]


@pytest.fixture(autouse=True)
def frequent_switches():
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(usual)


def together(*calls):
    with ThreadPoolExecutor(len(calls)) as pool:
        return [future.result(60) for future in [pool.submit(call) for call in calls]]


def trained():
    model = TPMoERegressor(seed=1)
    for x, y in ROWS:
        model.learn_one(x, y)
    return model


def test_each_thread_gets_its_own_answer():
    model = trained()

    def ask(a):
        return lambda: {model.predict_dist_one({"a": a}).mean for _ in range(200)}

    assert together(ask(-1.0), ask(0.0), ask(1.0)) == [ask(a)() for a in (-1.0, 0.0, 1.0)]


def test_a_forecast_has_the_same_digits_in_any_thread():
    def forecast():
        return TPMoEForecaster(regressor=trained()).forecast(3)

    here, limits = forecast(), threadpoolctl.threadpool_info()
    assert together(forecast, forecast) == [here, here]
    assert threadpoolctl.threadpool_info() == limits


def test_whatever_a_thread_sees_is_the_model_after_some_whole_row():
    alone, model = TPMoERegressor(seed=1), TPMoERegressor(seed=1)
    detector, done = TPMoEAnomalyDetector(regressor=model, kind="incident"), threading.Event()
    views = [
        lambda m: m.debug_one({"a": 0.5}, digits=17),
        lambda m: tuple(TPMoEForecaster(regressor=m).forecast(2)),
        lambda m: m.to_bytes(),
        lambda m: pickle.loads(pickle.dumps(m)).to_bytes(),
        lambda m: m.clone(include_attributes=True).to_bytes(),
    ]
    possible = {view(alone) for view in views}
    for x, y in ROWS[:30]:
        alone.learn_one(x, y)
        possible |= {view(alone) for view in views[:3]}

    def learn():
        for x, y in ROWS[:30]:
            detector.learn_one(x, y)
        done.set()

    def watch(view):
        return lambda: {view(model) for _ in range(40) if not done.is_set()}

    seen = set().union(*together(*map(watch, views), learn)[:-1])
    assert len(seen) > 3 and seen <= possible
    assert model.to_bytes() == alone.to_bytes()


def test_threads_that_all_learn_lose_no_row():
    model = TPMoERegressor(seed=1)

    def feed():
        for x, y in ROWS:
            model.predict_one(x)
            model.learn_one(x, y)

    together(feed, feed, feed, lambda: setattr(model, "n_jobs", 1))
    restored = river_tpmoe.from_bytes(copy.deepcopy(model).to_bytes())
    assert (restored.n_samples, restored.predict_one({"a": 1})) == (180, pytest.approx(3, abs=0.1))


@pytest.fixture
def paused(monkeypatch):
    """A model with a thread in the middle of a row, and the event that lets it go on."""
    model, inside, resume, finish = (
        trained(),
        threading.Event(),
        threading.Event(),
        Ensemble.finish,
    )

    def pause(self):
        if threading.current_thread() is thread and self._lesson:
            inside.set()
            resume.wait(30)
        finish(self)

    thread = threading.Thread(target=model.learn_one, args=ROWS[0])
    monkeypatch.setattr(Ensemble, "finish", pause)
    thread.start()
    inside.wait(30)
    yield model, resume, thread
    resume.set()
    thread.join()


def test_another_model_does_not_wait(paused):
    assert trained().n_samples == len(ROWS) and paused[2].is_alive()


def test_a_fork_waits_for_the_row_and_the_child_can_use_the_model(paused):
    model, resume, _ = paused
    threading.Timer(0.1, resume.set).start()
    with warnings.catch_warnings(action="ignore"):
        pid = os.fork()
    if not pid:
        learner = threading.Thread(target=model.learn_one, args=ROWS[1], daemon=True)
        learner.start()
        learner.join(20)
        os._exit(99 if learner.is_alive() or not resume.is_set() else model.n_samples)
    assert os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]) == len(ROWS) + 2
