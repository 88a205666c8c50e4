import json

import numpy as np
import pytest

from benchmarks import nab
from benchmarks.nab_score import Tally, tally, total

WINDOW = (400, 499)  # of a file of 1,000 rows, whose first 150 are not scored


# By hand, with s(p) = -tanh(2.5 p): s(-1) = 0.98661, s(-0.5) = 0.84828, s(-0.01) = 0.024995.
@pytest.mark.parametrize(
    ("alarms", "worth"),
    [
        ([], -1),
        ([400], 1),
        ([450], 0.84828 / 0.98661),
        ([499], 0.024995 / 0.98661),
        ([499, 400, 450], 1),  # only the earliest counts
        ([149, 400], 1),
        ([150, 400], 1 - 0.11),
        ([399], -1.11),
        ([400, 532], 1 - 0.11 * 0.68226),  # 33 of 99 rows on: s(1/3) = -0.68226
        ([400, 900, 901], 1 - 0.22),
    ],
)
def test_the_worth_of_alarms_round_one_window(alarms, worth):
    assert tally(alarms, [WINDOW], 1000).worth == pytest.approx(worth, abs=1e-4)


def test_at_most_750_rows_are_unscored():
    assert tally([749, 750], [], 10_000) == Tally(-0.11, 0, 0, 1)


def test_a_false_alarm_is_discounted_by_the_window_just_before_it():
    found = tally([200, 400, 532], [(200, 210), WINDOW, (800, 899)], 1000)
    assert found == pytest.approx(Tally(1 - 0.11 * 0.68226, 3, 2, 1), abs=1e-4)


def test_the_score_pools_files_and_runs_from_silence_to_perfection():
    silent, perfect = (tally(alarms, [WINDOW], 1000) for alarms in ([], [400]))
    assert (silent.score, perfect.score) == (0, 100)
    assert total([silent, perfect, tally([500], [], 1000)]).score == pytest.approx(47.25)


def test_a_file_has_no_say_in_the_setting_that_scores_it():
    tried = [[Tally(1), Tally(0)], [Tally(-9), Tally(2)]]
    assert nab.cross_validated(tried, ["a", "b"]) == [Tally(-9), Tally(0)]


def test_the_command_replays_the_detectors_own_alarms(local_copy, tables, monkeypatch):
    y, times = np.random.default_rng(0).normal(size=320), np.datetime64("2020", "h") + range(320)
    y[[50, 200, 230, 300]] += 9, 20, 60, -200  # in the warm-up, and three after it
    lines = [f"{time},{value}" for time, value in zip(times, y, strict=True)]
    local_copy("nab/spikes/a.csv", ["timestamp,value", *lines])
    windows = {"spikes/a.csv": [[str(times[200]), str(times[219])]]}
    local_copy("nab/windows.json", [json.dumps(windows)])

    monkeypatch.setattr(nab, "_THRESHOLDS", [nab.Thresholds(99, 99, 99), nab.Thresholds()])
    [file] = nab.read_files()
    run = nab.run(file.rows)
    assert run.tried[1] == np.flatnonzero(run.incident >= 0.5).tolist() == [200, 230, 300]
    assert run.tried[0] == []
    monkeypatch.setattr(nab, "run", lambda rows, seed: run)
    nab.main(["--jobs", "1"])
    assert tables()[0]["spikes"]["incident"] == "89.6"
