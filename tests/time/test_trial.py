"""A guess about the clock or the series is kept only if it predicts."""

import numpy as np

from river_tpmoe.time.trial import Trial, Verdict

N = 400
ONE_SERIES, ARRIVAL = np.zeros(N), np.arange(N, dtype=float)


def walk(seed=0):
    return np.random.default_rng(seed).normal(size=N).cumsum()


def test_a_clock_that_scrambles_a_random_walk_is_rejected():
    assert Trial(walk()).of_clock(ONE_SERIES, ARRIVAL % 24) is Verdict.WORSE


def test_a_clock_that_puts_shuffled_rows_back_in_order_is_kept():
    times = np.random.default_rng(1).permutation(N)
    assert Trial(walk()[times]).of_clock(ONE_SERIES, times.astype(float)) is Verdict.BETTER


def test_a_key_that_cuts_one_series_into_pieces_is_rejected():
    assert Trial(walk()).rejects_series(ARRIVAL % 24)


def test_a_key_that_parts_interleaved_series_is_kept():
    keys = ARRIVAL % 2
    assert not Trial(np.where(keys, walk(0), walk(1) + 50)).rejects_series(keys)
