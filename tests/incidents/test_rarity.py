import math

import numpy as np
import pytest

from river_tpmoe.incidents import streaks
from river_tpmoe.incidents.extremes import BLOCK, extremes_of
from river_tpmoe.incidents.signals import Signal, measure


def rarity(maxima, value, **more):
    return extremes_of(np.array(maxima, float), 1, 10_000).rarity(Signal(value, 1, 0.0, **more))


# The last is held back. Over a threshold of 1, the excesses are 2, 2, 1 and 1.
MAXIMA = [3, 2, 3, 2, 1, 99]


def test_rarity_is_that_of_an_exponential_tail_of_unknown_scale():
    chance = 4 / (5 * BLOCK) * (1 + 12 / 6) ** -4
    assert rarity(MAXIMA, 13) == pytest.approx(-math.log10(chance))


def test_a_value_that_was_nearly_reached_twice_or_was_predicted_is_not_rare():
    assert rarity(MAXIMA, 3.3) == rarity(MAXIMA, 13, explained=11) == 0 < rarity(MAXIMA, 3.5)


def test_one_earlier_incident_does_not_raise_the_bar():
    usual = np.random.default_rng(0).gumbel(size=50).tolist()
    assert rarity([*usual, 1e9, 0], 20) == pytest.approx(rarity([*usual, 0, 0], 20), rel=0.2)


def test_novelty_is_the_gap_to_the_nearest_earlier_stretch():
    y = np.random.default_rng(0).normal(size=90)
    found = {(signal.width, round(signal.value, 9)) for signal in measure(y, y * 0, 0.0)[0]}
    for width in 1, 4, 16:
        gaps = [np.abs(y[end - width : end] - y[-width:]).mean() for end in range(16, 75)]
        assert (width, round(min(gaps), 9)) in found


def test_a_streak_has_the_chance_of_its_ranks():
    ranks = np.full(streaks.SPAN, 0.999999)
    ranks[-16] = 1e-3
    assert streaks.rarity(ranks) == pytest.approx(3)
    ranks[-4:] = 0.01
    x = 4 * math.log(100)
    chance = math.exp(-x) * (1 + x + x**2 / 2 + x**3 / 6)
    assert streaks.rarity(ranks) == pytest.approx(-math.log10(chance), rel=1e-4)
