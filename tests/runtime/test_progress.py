import io
import sys
import types

import pandas as pd
import pytest

from river_tpmoe import KeyedForecaster
from river_tpmoe.runtime import progress

FRAME = pd.DataFrame({"unique_id": list("aabb"), "ds": [1, 2, 1, 2], "y": [1, 2, 3, 4]})


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "delay", "is_shown"),
    [(Terminal, 0, True), (Terminal, 99, False), (io.StringIO, 0, False)],
)
def test_long_work_shows_a_bar_on_a_terminal(monkeypatch, stream, delay, is_shown):
    monkeypatch.setattr(progress, "_DELAY", delay)
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setenv("TERM", "xterm")
    model = KeyedForecaster()
    model.learn_many(FRAME)
    model.forecast(1)
    assert ("2 of 2 series" in sys.stderr.getvalue()) == is_shown


def test_and_in_a_notebook(monkeypatch):
    shown = []
    handle, shell = types.SimpleNamespace(update=shown.append), types.SimpleNamespace(kernel=1)
    display = types.SimpleNamespace(HTML=str, display=lambda content, display_id: handle)
    ipython = types.SimpleNamespace(get_ipython=lambda: shell, display=display)
    monkeypatch.setitem(sys.modules, "IPython", ipython)
    monkeypatch.setattr(progress, "_DELAY", 0)
    monkeypatch.setattr(progress, "_INTERVAL", 0)
    model = KeyedForecaster()
    model.learn_many(FRAME)
    model.forecast(1)
    assert shown[-2:] == ['<progress value="1.000"></progress> 2 of 2 series', ""]
