"""An expert from outside the package, added by one line."""

import math

import numpy as np
import pytest

import river_tpmoe
from river_tpmoe import TPMoERegressor
from river_tpmoe.experts import registry
from river_tpmoe.experts.interface import Expert
from river_tpmoe.inputs.history import FIRST_FEATURE
from tests.streams import errors, learn, opinions, regression, rmse


def ripple(value):
    return math.sin(500 * value)


class Ripple(Expert):
    """Least squares on a wave that is too fine for the other experts."""

    name = "ripple"

    def __init__(self, inputs, saved=None):
        super().__init__(inputs)
        self.sums = np.array([0.0, 1e-9] if saved is None else saved["sums"])

    def predict(self, query):
        return self.sums[0] / self.sums[1] * ripple(query.row[FIRST_FEATURE]), 0.1

    def learn(self, query, outcome, share):
        wave = ripple(query.row[FIRST_FEATURE])
        self.sums += wave * outcome.target, wave * wave

    def save(self):
        return {"sums": self.sums}


def rippled(n):
    rng = np.random.default_rng(0)
    return [({"x": x}, 3 * ripple(x) + rng.normal(0, 0.1)) for x in rng.uniform(size=n).tolist()]


@pytest.fixture
def add(monkeypatch):
    return lambda kind: monkeypatch.setattr(registry, "EXPERTS", [*registry.EXPERTS, kind])


def test_a_new_expert_earns_its_share_and_is_saved(add):
    rows = rippled(300)
    without = rmse(errors(TPMoERegressor(seed=1), rows[:200])[100:])
    add(Ripple)
    model = TPMoERegressor(seed=1)
    assert rmse(errors(model, rows[:200])[100:]) < 0.15 < 1.0 < without
    assert opinions(model, {"x": 0.3})["ripple"][0] > 0.95
    twin = river_tpmoe.from_bytes(model.to_bytes())
    assert errors(twin, rows[200:]).tolist() == errors(model, rows[200:]).tolist()


def test_a_model_that_was_saved_without_it_gains_it(add):
    rows = rippled(500)
    saved = learn(TPMoERegressor(seed=1), rows[:100]).to_bytes()
    add(Ripple)
    model = river_tpmoe.from_bytes(saved)
    assert opinions(model, {"x": 0.3})["ripple"][1] == pytest.approx(3 * ripple(0.3), abs=0.1)
    assert rmse(errors(model, rows[100:])[-100:]) < 0.3


def test_a_model_that_was_saved_with_it_opens_without_it(add, monkeypatch):
    add(Ripple)
    saved = learn(TPMoERegressor(seed=1), rippled(100)).to_bytes()
    monkeypatch.undo()
    model = river_tpmoe.from_bytes(saved)
    shares = {name: share for name, (share, _) in opinions(model, {"x": 0.3}).items()}
    assert model.n_samples == 100
    assert "ripple" not in shares
    assert sum(shares.values()) == pytest.approx(1)


@pytest.mark.parametrize(
    "opinion",
    [
        (1e12, 1e-9),
        (-math.inf, 1.0),
        (math.nan, math.nan),
        (0.0, 0.0),
        (3.0, 1e-9),
        (5.0, math.inf),
    ],
)
def test_a_useless_expert_does_no_harm(add, opinion):
    def score():  # one seed alone moves it by a tenth
        return np.mean(
            [rmse(errors(TPMoERegressor(seed=s), regression(300))[50:]) for s in range(3)]
        )

    without = score()
    add(type("Useless", (Expert,), {"name": "useless", "predict": lambda self, query: opinion}))
    assert score() < 1.1 * without


def test_the_expert_with_all_the_share_does_not_carry_the_result_when_it_goes_wild(add):
    class Fragile(Ripple):
        def predict(self, query):
            return (1e9, 0.1) if self.inputs.step == 200 else super().predict(query)

    add(Fragile)
    model = learn(TPMoERegressor(seed=1), rippled(200))
    assert abs(model.predict_one({"x": 0.3})) < 3.5  # the targets lie within 3.3


def test_an_expert_that_cannot_be_refitted_starts_again_with_a_warning(add):
    class Spoilt(Ripple):
        def refit(self, inputs):
            if 30 < inputs.step < 40:
                raise ValueError("bad sums")
            return super().refit(inputs)

    add(Spoilt)
    rows, model = rippled(300), TPMoERegressor(seed=1)
    with pytest.warns(RuntimeWarning, match="'ripple' starts again.*bad sums.*a bug"):
        learn(model, rows[:100])
    assert rmse(errors(model, rows[100:])[100:]) < 0.2


def test_an_expert_cannot_change_a_query(add):
    class Meddling(Ripple):
        def predict(self, query):
            query.row[FIRST_FEATURE] = 0.0

    add(Meddling)
    with pytest.raises(ValueError, match="read-only"):
        learn(TPMoERegressor(seed=1), rippled(20))
