import functools
import importlib.util
import pathlib
import re
import subprocess

import pytest

from benchmarks import __main__ as figures
from benchmarks import command

ROOT = pathlib.Path(__file__).parents[2]


@pytest.mark.parametrize("jobs", [1, 2])
def test_results_keep_their_order_and_the_bar_keeps_off_stdout(jobs, capsys):
    calls = {base: functools.partial(pow, base) for base in (3, 2)}
    with command.workers(jobs) as workers:
        found = workers.repeat("Powers", calls, seeds=[2, 1])
    assert list(found.items()) == [(3, [9, 3]), (2, [4, 2])]
    out, err = capsys.readouterr()
    assert out == "" and re.search("Powers.*4/4", err)


def test_a_bad_number_names_its_option(capsys):
    with pytest.raises(SystemExit):
        command.Parser("").parse_args(["--jobs", "0"])
    assert "--jobs: must be at least 1, got 0" in capsys.readouterr().err


@pytest.fixture
def launched(monkeypatch):
    """The commands that are run. That of `nab` fails."""
    found = []

    def run(words):
        found.append(" ".join(words[2:]))
        return subprocess.CompletedProcess(words, int("benchmarks.nab" in words))

    monkeypatch.setattr(subprocess, "run", run)
    return found


def test_one_group_runs_with_the_manuals_options_or_its_own(launched):
    figures.main(["tradeoff"])
    figures.main(["tradeoff", "--rows", "500"])
    assert launched == [
        f"benchmarks.tradeoff {w}" for w in ("--plot docs/tradeoff.png", "--rows 500")
    ]


def test_a_failed_group_is_named_and_does_not_stop_the_others(launched):
    with pytest.raises(SystemExit, match="^failed: python -m benchmarks.nab$"):
        figures.main([])
    assert {line.split()[0] for line in launched} == {f"benchmarks.{g}" for g in figures.GROUPS}


def test_every_command_of_the_manual_is_a_group():
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    named = set(re.findall(r"(?:GROUP=|python -m benchmarks\.)(\w+)", manual))
    assert named - {"data", "chronos"} == set(figures.GROUPS)
    assert all(importlib.util.find_spec(f"benchmarks.{name}") for name in named)
