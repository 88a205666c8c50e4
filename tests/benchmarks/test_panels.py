import numpy as np
import pandas as pd
import pytest

from benchmarks import panels


def test_the_loss_is_relative_to_each_series_mean():
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=40)
    table = pd.concat(
        pd.DataFrame({"unique_id": size, "ds": days, "y": size * rng.normal(1, 0.1, 40)})
        for size in (1, 10, 100, 1000)
    )
    found = panels.score(table, 4)
    # The true deciles of a normal law have a loss of 0.62 deviations.
    assert found.loss == pytest.approx(0.062, rel=0.35) and found.young_loss < 0.12
