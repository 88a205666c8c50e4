import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def shops():
    """Return a frame of daily sales, with a weekend peak, in the layout of statsforecast."""

    def frame(n_days=16, levels=(("north", 20), ("south", 500))):
        days, rng = pd.date_range("2024-01-01", periods=n_days), np.random.default_rng(1)
        parts = [
            pd.DataFrame(
                {"unique_id": name, "ds": days, "y": level * (1 + 0.5 * (days.day_of_week > 4))}
            )
            for name, level in levels
        ]
        whole = pd.concat(parts, ignore_index=True)
        return whole.assign(y=(whole["y"] * rng.normal(1, 0.02, len(whole))).round(2))

    return frame
