"""`--alarms`, `--level`, `--model-option`, `--time` and `--na`, and what a state keeps of them."""

import random
from pathlib import Path

import pytest

import river_tpmoe
from river_tpmoe import TPMoEAnomalyDetector, TPMoERegressor
from river_tpmoe.anomaly import tail_score

RUN = "run - --target y --output -"
RESUME = f"{RUN} --state model"


def test_alarms_are_the_detectors_and_a_state_keeps_the_detector(cli, parse):
    rng = random.Random(1)
    ys = [round(rng.gauss(10, 1), 2) + 50 * (i == 390) for i in range(400)]
    model, expected = TPMoERegressor(seed=0), []
    detector = TPMoEAnomalyDetector(regressor=model, kind="incident")
    for y in ys:
        alarm = "true" if detector.score_one({}, y) >= 0.5 else "false"
        expected.append((tail_score(model.predict_dist_one({}), y), alarm))
        detector.learn_one({}, y)

    def part(start, stop, options):
        return cli(f"{RESUME} {options}", input="".join(f"{y}\n" for y in ["y", *ys[start:stop]]))

    first, quiet, last = part(0, 300, "--alarms"), part(300, 380, ""), part(380, 400, "--alarms")
    rows = parse(first.stdout) + parse(last.stdout)
    assert list(rows[0]) == ["y", "prediction", "lower", "upper", "anomaly_score", "alarm"]
    assert [row["anomaly_score"] for row in rows[:2]] == ["", ""], "the target had not varied"
    found = [(float(row["anomaly_score"]), row["alarm"]) for row in rows[2:]]
    assert found == expected[2:300] + expected[380:]
    assert "alarm" not in quiet.stdout
    assert expected[390][1] == "true"
    *listed, usual = last.stderr.split("line 12")[1].splitlines()[0].split()
    assert listed == ["390", "still", "open", "high", f"{ys[390]:g}"]
    assert float(usual) == pytest.approx(10, abs=0.5)


@pytest.mark.parametrize(("first", "second"), [("", "--alarms"), ("--alarms", "")])
def test_an_output_is_not_continued_with_other_columns(cli, series, first, second):
    command = "run - --target y --state model --output out.csv"
    cli(f"{command} {first}", input=series(0, 3))
    before = Path("out.csv").read_text()
    assert "another --output" in cli(f"{command} {second}", input=series(0, 5), code=2).stderr
    assert Path("out.csv").read_text() == before
    said = cli(f"{command} {first} --level 0.5", input=series(0, 5)).stderr
    assert "are of --level 0.95" in said


def test_the_level_the_clock_and_the_options_reach_the_model(cli, series, parse):
    options = "--level 0.8 --time DAY --features temp --model-option window=20"
    result = cli(f"{RESUME} {options}", input=series(0, 8) + "2024-01-09,1,shop 0,\n")
    model, last = river_tpmoe.load("model"), parse(result.stdout)[-1]
    assert (model.clock, model.window) == ("day", 20)
    band = model.predict_dist_one({"temp": 1.0}).interval(0.8)
    assert (float(last["lower"]), float(last["upper"])) == pytest.approx((band.lower, band.upper))
    assert "80% coverage" in result.stderr


def test_a_state_refuses_other_options(cli, series):
    cli(f"{RESUME} --model-option bounds=(0,None)", input=series(0, 6))
    for options, message in [
        ("--model-option window=20", "with window 96, not 20"),
        ("--time temp", "has the clock 'day', not 'temp'"),
    ]:
        assert message in cli(f"{RESUME} {options}", input=series(6, 8), code=4).stderr
    cli(f"{RESUME} --model-option bounds=[0,null] --time day", input=series(6, 8))
    assert river_tpmoe.load("model").n_samples == 8


def test_a_target_outside_the_bounds_can_be_skipped_again_and_again(cli):
    command = f"{RESUME} --model-option bounds=[0,null] --skip-bad-rows"
    assert len(cli(command, input="y\n1\n-1\n2\n").stdout.splitlines()) == 3
    assert "Skipped 2 rows" in cli(command, input="y\n1\n-1\n2\n3\n").stderr


def test_a_state_keeps_its_joined_columns_and_its_missing_values(cli, parse):
    text = "Date,Time,y\n" + "".join(f"2024-03-13,{h}00,{h % 5}\n" for h in range(9, 15))
    cli(f"{RESUME} --na -200", input=text)
    result = cli(f"{RESUME} --horizon 1", input="DATE,TIME,y\n2024-03-13,1500,-200\n")
    assert "0 learnt" in result.stderr
    assert list(parse(result.stdout)[-1].values())[:2] == ["2024-03-13", "1600"]


def test_a_word_that_stops_the_run_gets_the_option_that_would_help(cli):
    assert "pass --na 'n b'" in cli(RUN, input="t,y\n1,1\n2,n b\n", code=3).stderr


def test_intervals_are_not_scored_until_the_target_has_varied(cli, figures):
    ys = [5000] * 4 + [5002, 5001, 5003, 5002, 5004]
    said = cli(RUN, input="".join(f"{y}\n" for y in ["y", *ys])).stderr
    assert "8 scored" in said
    assert figures(said, "CRPS")[0] < 5
