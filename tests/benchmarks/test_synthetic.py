import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special

from benchmarks import command, synthetic, untidy


class Rule:
    """A model whose Gaussian prediction is a function of the row and of the earlier targets."""

    def __init__(self, mean, sd=lambda x: 1.0):
        self.mean, self.sd, self.seen = mean, sd, []

    def learn_one(self, x, y):
        self.seen.append(y)

    def predict_dist_one(self, x):
        mean, sd = self.mean(x, self.seen), self.sd(x)
        return SimpleNamespace(
            mean=mean, logpdf=lambda y: 0.0, cdf=lambda y: special.ndtr((y - mean) / sd)
        )


class LeastSquares(Rule):
    def __init__(self, seed):
        super().__init__(lambda x, _: np.linalg.solve(self.gram, self.sums) @ list(x.values()))
        self.gram, self.sums = np.zeros((30, 30)), np.zeros(30)

    def learn_one(self, x, y):
        row = np.array(list(x.values()))
        self.gram += np.outer(row, row)
        self.sums += row * y


def test_least_squares_reaches_the_unit_noise_of_the_linear_case():
    assert synthetic.linear_mse(LeastSquares, 1) == pytest.approx(1, abs=0.12)


def test_the_drift_is_scored_from_the_change_on():
    def first_concept(x, seen):
        scored.append(len(seen))
        return 10 * math.sin(math.pi * x[0] * x[1]) + 20 * (x[2] - 0.5) ** 2 + 10 * x[3] + 5 * x[4]

    scored = []
    assert synthetic.drift_mse(lambda seed: Rule(first_concept), 1) > 20
    assert scored == list(range(5000, 5500))


@pytest.mark.parametrize(
    ("smooth", "sd"),
    [(False, lambda x: 1 if x["x0"] > 0.5 else 0.05), (True, lambda x: 0.05 * 20 ** x["x0"])],
)
def test_only_the_true_noise_covers_both_parts(smooth, sd):
    def covered(sd):
        model = Rule(lambda x, _: math.sin(6 * x["x0"]) + x["x1"], sd)
        return synthetic.noise_coverage(lambda seed: model, 1, smooth=smooth)

    assert covered(sd) == pytest.approx((90, 90), abs=4)
    quiet, noisy = covered(lambda x: 0.3)
    assert quiet == 100 and noisy < 60


@pytest.mark.parametrize(
    ("draw", "ratio"),
    [(synthetic.lognormal, math.exp(-0.5)), (synthetic.mostly_zero, 1)],
)
def test_a_total_is_over_the_actual_total(draw, ratio):
    model = Rule(lambda x, _: 1.0)
    found = synthetic.total_ratio(lambda seed: model, 1, draw=draw, informative=False)
    assert found == pytest.approx(ratio, rel=0.1)


@pytest.mark.parametrize("strength", [0, 1])
def test_a_mostly_zero_target_is_80_percent_zeros(strength):
    rng = np.random.default_rng(1)
    targets = synthetic.mostly_zero(rng, strength * rng.uniform(-1.5, 1.5, 20_000))
    assert np.mean(targets == 0) == pytest.approx(0.8, abs=0.01)


def test_the_last_value_follows_a_shift_at_once_and_every_spike_too():
    def last_value(seed):
        return Rule(lambda x, seen: seen[-1])

    assert synthetic.recovery_steps(last_value, 1) in (1, 2)
    assert synthetic.spike_ratio(last_value, 1) > 10
    exact = synthetic.spike_ratio(lambda seed: Rule(lambda x, _: math.sin(x["t"] / 10)), 1)
    assert exact == pytest.approx(1, abs=0.02)


def test_a_case_has_a_row_for_each_figure_and_a_column_for_each_model():
    case = synthetic.Case(["plus", "minus"], lambda make, seed: (make(seed), -make(seed)), (1, 3))
    models = {"one": float, "ten": lambda seed: 10.0 * seed}
    found = list(synthetic.rows(command.Workers(), case, models))
    assert found == [("plus", 2, 20), ("minus", -2, -20)]


def test_the_commands_print_their_tables(tables, monkeypatch):
    case = synthetic.Case(["Memory"], lambda make, seed: make(seed).memory / 1024)
    monkeypatch.setattr(synthetic, "CASES", {"memory": [case]})
    monkeypatch.setattr(untidy, "sine", lambda faults, seed: (seed, -seed))
    monkeypatch.setattr(untidy, "panel_ratios", lambda panel, seed: (panel.n_series, seed))
    synthetic.main(["--jobs", "1"])
    untidy.main(["--jobs", "1"])
    cases, sines, sales = tables()
    assert cases["Memory"] == {"Defaults": "4", "`memory=0`": "0"}
    assert list(sines["tidy"].values()) == ["2", "-1"]  # each is the worse of the seeds'
    assert sales["30"]["RMSE ÷ a model each"] == "30"
