import math
import sys

import numpy as np
import pytest
from scipy import stats

import benchmarks
from benchmarks import table1
from river_tpmoe import StudentTMixture


class RepeatsTheLastValue:
    def learn_one(self, x, y):
        self.last = y

    def predict_dist_one(self, x):
        return StudentTMixture([1], [self.last], [0.7], [math.inf])


def test_both_axes_are_standardised_with_or_without_the_data_folder(monkeypatch, tmp_path):
    rows = table1.load("motorcycle")
    t, y = np.array([(x["t"], y) for x, y in rows]).T
    assert t == pytest.approx(stats.zscore(np.arange(94)))
    assert (y.mean(), y.std()) == pytest.approx((0, 1))
    monkeypatch.setattr(table1.data, "DATA", tmp_path)
    assert table1.load("motorcycle") == rows


def test_each_row_from_the_second_is_scored_before_it_is_learnt():
    rows = table1.load("nile")
    changes = np.diff([y for _, y in rows])
    scores = table1.score(RepeatsTheLastValue(), rows)
    assert scores.mse == pytest.approx(np.mean(changes**2))
    assert scores.mse == pytest.approx(table1.last_value_mse(rows))
    assert scores.log_score == pytest.approx(stats.norm.logpdf(changes, scale=0.7).mean())
    assert scores.coverage == pytest.approx(np.mean(np.abs(changes) < 0.7 * 1.959964))


def test_the_error_in_brackets_is_that_of_the_mean():
    runs = [table1.Scores(mse, 0, 0, 0) for mse in (1, 2, 6)]
    assert table1.mse_cell(runs) == f"3.0000 ({stats.sem([1, 2, 6]):.4f})"


def test_the_command_prints_our_figures_beside_the_published_ones(capsys):
    table1.main(["--seeds", "1", "--series", "nile"])
    tables = capsys.readouterr().out.strip().split("\n\n")
    errors = dict(line.strip("| ").split(" | ") for line in tables[0].splitlines())
    assert len(tables) == 4
    assert errors["TP-MOE, published"] == "0.738 (0.017)"
    assert 0.5 < float(errors["TP-MOE"]) < float(errors["Last value"])
    assert 0.5 < float(errors["GP-MOE"]) < float(errors["Last value"])


def test_baselines_without_gpytorch_say_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "gpytorch", None)
    monkeypatch.delitem(sys.modules, "benchmarks.gp_baselines", raising=False)
    monkeypatch.delattr(benchmarks, "gp_baselines", raising=False)
    with pytest.raises(SystemExit, match="needs gpytorch.*requirements-baselines.txt"):
        table1.main(["--baselines"])


@pytest.mark.parametrize(("max_seeds", "expected"), [(None, 4), (3, 3), (9, 4)])
def test_a_method_runs_once_for_each_seed_up_to_its_cap(max_seeds, expected):
    method = table1.Method(lambda seed: RepeatsTheLastValue(), max_seeds)
    assert len(table1.run(method, {"nile": table1.load("nile")}, n_seeds=4)["nile"]) == expected
