import math
import sys

import numpy as np
import pytest
from scipy import stats

import benchmarks
from benchmarks import peers, scoring, table1
from river_tpmoe import StudentTMixture


class RepeatsTheLastValue:
    def learn_one(self, x, y):
        self.last = y

    def predict_dist_one(self, x):
        return StudentTMixture([1], [self.last], [0.7], [math.inf])


def test_both_axes_are_standardised():
    rows = table1.load("motorcycle")
    t, y = np.array([(x["t"], y) for x, y in rows]).T
    assert t == pytest.approx(stats.zscore(np.arange(94)))
    assert (y.mean(), y.std()) == pytest.approx((0, 1))


def test_each_row_from_the_second_is_scored_before_it_is_learnt():
    rows = table1.load("nile")
    changes = np.diff([y for _, y in rows])
    scores = scoring.run(RepeatsTheLastValue(), rows, table1.SKIP)
    assert scores.mse == pytest.approx(np.mean(changes**2))
    assert scores.mse == pytest.approx(peers.last_value(rows, table1.SKIP))
    assert scores.log_density == pytest.approx(stats.norm.logpdf(changes, scale=0.7).mean())
    covered = scoring.coverage(scores.pits, 0.95)
    assert covered == pytest.approx(np.mean(np.abs(changes) < 0.7 * 1.959964))


def test_the_error_in_brackets_is_that_of_the_mean():
    assert table1.mse_cell([1, 2, 6]) == "3.0000 (1.5275)"  # the root of 7 / 3


def test_the_command_prints_our_figures_beside_the_published_ones(tables):
    table1.main(["--seeds", "1", "--series", "motorcycle", "--no-peers"])
    first, *others = tables()
    errors = {method: row["Motorcycle"] for method, row in first.items()}
    assert len(others) == 3
    assert errors["TP-MOE, published"] == "0.363 (0.028)"
    assert 0.25 < float(errors["TP-MOE"]) < float(errors["Last value"])
    assert 0.25 < float(errors["GP-MOE"]) < float(errors["Last value"])


def test_baselines_without_gpytorch_say_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "gpytorch", None)
    monkeypatch.delitem(sys.modules, "benchmarks.gp_baselines", raising=False)
    monkeypatch.delattr(benchmarks, "gp_baselines", raising=False)
    with pytest.raises(SystemExit, match="package gpytorch.*make figures"):
        table1.main([])


@pytest.mark.parametrize(("max_seeds", "expected"), [(None, 4), (3, 3), (9, 4)])
def test_a_method_runs_once_for_each_seed_up_to_its_cap(max_seeds, expected):
    method = table1.Method(lambda seed: RepeatsTheLastValue(), max_seeds)
    assert len(table1.run("", method, {"nile": table1.load("nile")}, n_seeds=4)["nile"]) == expected
