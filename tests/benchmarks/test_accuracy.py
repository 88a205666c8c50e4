"""The commands on short series and tables, with two of each cut to a few rows."""

import numpy as np
import pytest

from benchmarks import ablation, accuracy, data, false_alarms, peers, scoring
from river_tpmoe import TPMoERegressor

WALK = data.as_series(np.random.default_rng(0).normal(size=16).cumsum())
SINE = data.as_series(data.sine(1, 16))


@pytest.fixture(autouse=True)
def little_data(monkeypatch):
    def series(folder="series"):
        return dict.fromkeys(data.names(folder), SINE[:11]) if folder == "paper" else both

    both = {"walk": WALK, "sine": SINE}
    monkeypatch.setattr(data, "series", series)
    monkeypatch.setattr(data, "tables", lambda: {"friedman": data.friedman(14)})


def ratio_to_last_value(stream):
    return scoring.run(TPMoERegressor(seed=1), stream).mse / peers.last_value(stream)


def test_accuracy_pools_each_streams_ratio(tables):
    accuracy.main(["--seeds", "1", "--jobs", "1"])
    series, table, calibration, _ = tables()
    walk, sine = ratio_to_last_value(WALK), ratio_to_last_value(SINE)
    found = [float(row["MSE ÷ last value"]) for row in series.values()]
    assert found == pytest.approx([walk, sine, np.sqrt(walk * sine)], rel=0.006)
    best = min(peers.regressors(data.friedman(14)).values())
    assert table["friedman"]["Its MSE"] == f"{best:.3g}"
    assert list(calibration) == ["series", "tables"]


def test_the_ablation_has_a_row_for_each_model(tables, monkeypatch):
    two = {name: ablation.ABLATIONS[name] for name in ("defaults", "`GPMoERegressor()`")}
    monkeypatch.setattr(ablation, "ABLATIONS", two)
    monkeypatch.setattr(ablation, "spike_ratio", lambda make, seed: type(make(seed)).__name__)
    monkeypatch.setattr(ablation, "N_GENERATED", 1)
    ablation.main(["--jobs", "1"])
    table, experts = tables()
    assert experts["none"]["Series MSE"] == table["defaults"]["Series MSE"]
    assert len({row["Generated MSE"] for row in experts.values()}) > 1
    assert [row["Spikes"] for row in table.values()] == ["TPMoERegressor", "GPMoERegressor"]
    expected = np.sqrt(ratio_to_last_value(WALK) * ratio_to_last_value(SINE))
    assert table["defaults"]["Series MSE"] == f"{expected:.3g}"


def test_false_alarms_are_counted_over_the_seeds(tables, monkeypatch):
    noises = {"spike": lambda rng: rng.normal(size=112) + 99 * (np.arange(112) == 110)}
    monkeypatch.setattr(false_alarms, "NOISES", noises)
    false_alarms.main(["--jobs", "1"])
    assert [list(table["spike"].values()) for table in tables()] == [["2", "1"]]
