import io

import numpy as np
import pandas as pd
import pytest

from benchmarks import data, incidents
from benchmarks.data import recipes
from benchmarks.data.incidents import Fault, at_peaks, with_faults

REFERENCE = data.DATA
TIMES = pd.date_range("2025-01-01", periods=120 * 24, freq="h")
METRIC = pd.Series(100 + np.sin(np.arange(len(TIMES))), TIMES)


def test_alarms_are_found_repeated_or_other():
    faults = [Fault("drop", TIMES[row], 6, 0.5) for row in (800, 900)]
    alarms = TIMES[[10, 799, 805, 820, 906, 1000]]
    assert incidents.count(lambda y: alarms, with_faults(METRIC, faults)) == (2, 1, 1, 2)


def test_the_command_prints_its_table(local_copy, tables, monkeypatch):
    for name in data.names("incidents"):
        local_copy(f"incidents/{name}.csv", [at_peaks(METRIC).to_csv()])
    monkeypatch.setitem(incidents.METHODS, "TP-MOE", lambda y: y.index[y == 0])
    monkeypatch.setattr(incidents, "SEEDS", [1])
    incidents.main(["--jobs", "1"])
    assert list(tables()[0]["All, at peaks"].values()) == ["30", "6", "6", "0", "30", "0", "0"]


@pytest.mark.skipif(not (REFERENCE / "incidents").exists(), reason=f"needs {REFERENCE}")
@pytest.mark.parametrize("name", ["victoria", "hospital"])
def test_the_recipe_gives_the_reference(name):
    made = recipes._incidents((REFERENCE / f"horizons/{name}.csv").read_text())
    expected = pd.read_csv(REFERENCE / f"incidents/{name}.csv")
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(made)), expected, atol=1e-3)
