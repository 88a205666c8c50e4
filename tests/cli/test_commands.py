import importlib.metadata
import itertools
import re
import statistics
from pathlib import Path

import pytest
from matplotlib import image
from river import datasets as of_river
from river import evaluate, metrics

from river_tpmoe import TPMoERegressor, compilation, datasets
from river_tpmoe.cli import main
from river_tpmoe.cli.errors import ExitCode
from river_tpmoe.runtime import jit

MANUAL = Path(__file__).parents[2] / "docs" / "cli.md"


def test_demo_agrees_with_rivers_evaluator(cli):
    result = cli("demo --series motorcycle --plot demo.png --seed 2")
    ours, last = map(float, re.search(r"^MSE +(\S+) +(\S+)$", result.stdout, re.M).groups())

    first, *rest = rows = list(datasets.Motorcycle())
    model = TPMoERegressor(seed=2)
    model.learn_one(*first)
    expected = evaluate.progressive_val_score(rest, model, metrics.MSE()).get()
    changes = [(b - a) ** 2 for (_, a), (_, b) in itertools.pairwise(rows)]
    assert (ours, last) == pytest.approx((expected, statistics.fmean(changes)), rel=1e-5)
    assert image.imread("demo.png").std() > 0


def test_the_demo_has_predictions_a_forecast_and_alarms(cli):
    said = cli("demo --plot demo.png").stdout
    months = [y for _, y in of_river.AirlinePassengers()]
    naive = statistics.fmean(abs(y - months[120 + i]) for i, y in enumerate(months[132:]))
    next_month, year = re.findall(r"^MAE +(\S+) +(\S+)$", said, re.M)
    assert float(year[1]) == pytest.approx(naive, rel=1e-5)
    assert all(float(ours) < 0.7 * float(other) for ours, other in (next_month, year))
    assert said.count("Alarm at") == 4 and said.count(": low, ") == 3
    assert image.imread("demo.png").std() > 0


def test_demo_runs_the_nile(cli):
    assert cli("demo --series nile").stdout.startswith("Nile: 100 points")


@pytest.mark.parametrize("line", ["compile", "demo --series nile", "run - --target y"])
@pytest.mark.parametrize("warm", [False, True])
def test_the_compilation_is_announced_only_when_it_is_due(cli, monkeypatch, line, warm):
    answers = iter([warm])
    monkeypatch.setattr(compilation, "is_compiled", lambda: next(answers, True))
    monkeypatch.setattr(jit, "_announced", False)
    monkeypatch.setattr(jit.store, "holds", lambda entry: warm)
    result = cli(line, input="y\n1\n")
    assert result.stderr.count("Compiling") == (not warm)
    assert "Compiling" not in result.stdout


def test_compile_warms_the_cache(cli):
    assert "is compiled" in cli("compile").stderr
    assert compilation.is_compiled()


def test_compile_fails_if_it_cannot_keep_its_work(cli, monkeypatch):
    monkeypatch.setattr(compilation, "is_compiled", lambda: False)
    assert "NUMBA_CACHE_DIR" in cli("compile", code=5).stderr


def test_version(cli):
    assert importlib.metadata.version("river-tpmoe") in cli("--version").stdout


def test_the_manual_has_every_command_option_and_exit_code():
    manual = MANUAL.read_text(encoding="utf-8")
    options = [
        o
        for name in ("run", "backtest", "demo")
        for p in main.commands[name].params
        for o in p.opts
    ]
    expected = [f"river-tpmoe {name}" for name in main.commands]
    expected += [f"`{option}" for option in options if option.startswith("--")]
    expected += [f"| {code.value} |" for code in ExitCode]
    assert [text for text in expected if text not in manual] == []
