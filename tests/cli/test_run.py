import datetime as dt
import errno
import gzip
import io
import json
import os
import statistics
import sys
from pathlib import Path

import pytest

from benchmarks.data import DATA
from river_tpmoe import TPMoERegressor
from river_tpmoe.cli import main
from river_tpmoe.cli.errors import UsageError

BRENT = DATA / "sources" / "Europe_Brent_Spot_Price_FOB_Daily.csv"


def test_output_and_summary_match_the_python_api(cli, series, parse, figures):
    Path("in.csv").write_text(series())
    result = cli("run in.csv --target y --output out.csv --seed 3")
    assert result.stdout == ""

    model, dists, ys = TPMoERegressor(seed=3), [], []
    for given, row in zip(parse(series()), parse(Path("out.csv").read_text()), strict=True):
        x = {"day": dt.date.fromisoformat(given["day"]), "temp": float(given["temp"])}
        x["site"] = given["site"]
        dist = model.predict_dist_one(x)
        band = dist.interval(0.95)
        added = {"prediction": dist.mean, "lower": band.lower, "upper": band.upper}
        assert row == {**given, **{name: repr(float(value)) for name, value in added.items()}}
        dists.append(dist)
        ys.append(float(given["y"]))
        model.learn_one(x, ys[-1])

    def average(term, first=1):
        terms = [term(dists[i], ys[i], ys[i - 1]) for i in range(first, len(ys))]
        return pytest.approx(statistics.fmean(terms), rel=1e-5)

    assert figures(result.stderr, "MSE") == [
        average(lambda dist, y, last: (y - dist.mean) ** 2),
        average(lambda dist, y, last: (y - last) ** 2),
    ]
    assert figures(result.stderr, "MAE") == [
        average(lambda dist, y, last: abs(y - dist.mean)),
        average(lambda dist, y, last: abs(y - last)),
    ]
    # The second row's interval is a guess: one value gives no unit.
    assert figures(result.stderr, "CRPS") == [average(lambda dist, y, _: dist.crps(y), 2)]
    assert figures(result.stderr, "log score") == [average(lambda dist, y, _: dist.logpdf(y), 2)]
    inside = [0.025 <= dist.cdf(y) <= 0.975 for dist, y in zip(dists[2:], ys[2:], strict=True)]
    assert figures(result.stderr, "95% coverage") == [round(100 * statistics.fmean(inside), 1)]


def test_a_saved_variant_gives_the_same_predictions(cli, series, parse):
    clean = cli("run - --target y --output -", input=series())
    header, body = series().replace(",", ";").replace(".", ",").split("\n", 1)
    saved = f"Sales\n\n{header.upper()}\n{body}"
    Path("in.gz").write_bytes(gzip.compress(saved.encode("utf-16")))
    variant = cli("run in.gz --target y --output -")
    assert [r["lower"] for r in parse(variant.stdout)] == [r["lower"] for r in parse(clean.stdout)]


def test_a_row_without_a_target_is_predicted_and_not_learnt(cli, series, parse):
    gap = series(0, 10) + "2024-01-11,1,shop 0,\n" + series(10, 20).split("\n", 1)[1]
    result = cli("run - --target y --output -", input=gap)
    rows = parse(result.stdout)
    asked = rows.pop(10)
    assert float(asked["lower"]) < float(asked["prediction"]) < float(asked["upper"])
    assert rows == parse(cli("run - --target y --output -", input=series(0, 20)).stdout)
    assert "Predicted 21 rows: 20 learnt, 19 scored, 1 without a target." in result.stderr


def test_bad_rows_can_be_skipped(cli, series):
    lines = series().splitlines(keepends=True)
    lines[5:5] = ["2024-01-05,1,shop 0,soon\n", "2024-01-05,1,shop 0,1e305\n"]
    result = cli("run - --target y --output - --skip-bad-rows", input="".join(lines))
    assert result.stdout == cli("run - --target y --output -", input=series()).stdout
    assert "skipped line 6, column 'y': 'soon' is not a number" in result.stderr
    assert "skipped line 7, column 'y'" in result.stderr
    assert "Skipped 2 bad rows" in result.stderr


def test_text_cannot_become_a_formula_and_numbers_stay(cli, parse):
    text = '=note,t,y\n"=HYPERLINK(""x"")",-1.5,-2\n"two\nlines é",+2,-3e2\n'
    first, second = parse(cli("run - --target y --output -", input=text).stdout)
    assert list(first.items())[:3] == [("'=note", '\'=HYPERLINK("x")'), ("t", "-1.5"), ("y", "-2")]
    assert list(second.values())[:3] == ["two\nlines é", "+2", "-3e2"]


def test_output_formats(cli, parse):
    text = "day;site;y\n2024-01-01;A;1,5\n2024-01-02;B;\n"
    cli("run - --target y --output out.tsv", input=text)
    cli("run - --target y --output out.jsonl", input=text)
    tsv = parse(Path("out.tsv").read_text(), delimiter="\t")
    records = [json.loads(line) for line in Path("out.jsonl").read_text().splitlines()]
    assert [(r["day"], r["site"], r["y"]) for r in records] == [
        ("2024-01-01", "A", 1.5),
        ("2024-01-02", "B", None),
    ]
    assert [r["upper"] for r in records] == [float(r["upper"]) for r in tsv]


def test_json_keys_that_miss_the_csv_header_are_named(cli, parse, monkeypatch):
    monkeypatch.setattr("river_tpmoe.files.formats.json_lines.SAMPLE_LINES", 1)
    result = cli("run - --target y --output -", input='{"a": [1], "y": 1}\n{"y": 2, "b": 3}\n')
    assert [(row["a"], row["y"]) for row in parse(result.stdout)] == [("[1]", "1"), ("", "2")]
    assert "'b' first appears on line 2" in result.stderr


def test_the_input_may_have_a_column_named_like_ours(cli, parse):
    [row] = parse(cli("run - --target y --output -", input="upper,y\n7,1\n").stdout)
    assert list(row) == ["input_upper", "y", "prediction", "lower", "upper"]
    assert row["input_upper"] == "7"


@pytest.mark.parametrize("option", ["--output", "--plot", "--state"])
@pytest.mark.parametrize("link", [None, os.symlink, os.link])
def test_the_input_is_never_overwritten(cli, series, option, link):
    Path("in.png").write_text(series())
    if link:
        link("in.png", "link.png")
    result = cli(f"run in.png --target y {option} {'link.png' if link else './in.png'}", code=2)
    assert f"{option} would overwrite the input" in result.stderr
    assert Path("in.png").read_text() == series()


@pytest.mark.parametrize(
    "options",
    [
        "--output a.png --plot a.png",
        "--output a --state link",
        "--state a.png --plot a.png",
        "--state a --output a.bookmark",
    ],
)
def test_results_never_overwrite_each_other(cli, series, options):
    os.symlink("a", "link")
    assert "same file" in cli(f"run - --target y {options}", input=series(), code=2).stderr
    assert os.listdir() == ["link"]


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("absent.csv --target y", 5, "cannot read absent.csv: No such file"),
        (". --target y", 2, "is a directory"),
        ("in.csv --target z", 2, "The columns are 'day', 'temp', 'site', 'y'"),
        ("in.csv --target site", 3, "line 2, column 'site': 'shop 0' is not a number"),
        ("header.csv --target y", 3, "no usable rows"),
        ("in.csv --target y --plot no/a.png", 5, "there is no folder"),
        ("in.csv --target y --state no/a", 5, "there is no folder"),
        ("in.csv --target y --state -", 2, "name of a file"),
        ("in.csv --target y --plot a.doc", 2, "ends in .png"),
        ("in.csv --target y --output a.xlsx", 2, "not .xlsx"),
        ("in.csv --target y --encoding hex", 2, "not an encoding"),
        ("in.csv --target y --save-every nan", 2, "number of seconds"),
        ("in.csv --target y --seed -1", 2, "--seed"),
        ("in.csv --target y --level 80", 2, "such as 0.8"),
        ("in.csv --target y --horizon -1", 2, "--horizon"),
        ("in.csv --target y --by shop", 2, "--by: there is no column 'shop'"),
        ("in.csv --target y --by y", 2, "--by: 'y' is the target"),
        ("in.csv --target y --time site", 2, "'site' holds text"),
        ("in.csv --target y --time day --by day", 2, "is also in --by"),
        ("in.csv --target y --time day,temp", 2, "--time takes one column"),
        ("in.csv --target y --model-option windwo=3", 2, "Did you mean 'window'"),
        ("in.csv --target y --model-option window=1", 2, "window must be"),
        ("in.csv --target y --model-option window", 2, "expected NAME=VALUE"),
        ("in.csv --target y --model-option seed=1 --seed 2", 2, "give one of them"),
        (
            "in.csv --target y --model-option bounds=[50,null]",
            3,
            "line 2, column 'y': 20 is outside",
        ),
    ],
)
def test_a_mistake_gets_a_message_and_spares_the_old_output(cli, series, line, code, message):
    Path("in.csv").write_text(series())
    Path("header.csv").write_text("t,y\n")
    Path("old.csv").write_text("precious")
    assert message in cli(f"run --output old.csv {line}", code=code).stderr
    assert Path("old.csv").read_text() == "precious"


def test_an_input_that_fails_in_mid_read(cli):
    class Failing(io.BytesIO):
        def read1(self, size=-1):
            raise OSError(errno.EIO, "Input/output error")

    result = cli("run - --target y", input=Failing(), code=5)
    assert result.stderr == "Error: cannot read the input: Input/output error\n"


def test_the_readers_notes_and_warnings_are_shown(cli):
    said = cli("run - --target y", input="Title\nt,y\n1,1.234\n").stderr.splitlines()
    assert said[0] == "The header is on line 2: skipped 1 line above it."
    assert said[1].startswith("Warning: line 3, column 'y': '1.234' is ambiguous.")


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_a_full_disk(cli, series):
    result = cli("run - --target y --output /dev/full", input=series(), code=5)
    assert "cannot write --output /dev/full: No space left on device" in result.stderr


@pytest.mark.skipif(not BRENT.exists(), reason="the shared data folder is absent")
def test_the_brent_download(cli):
    head = b"".join(BRENT.read_bytes().splitlines(keepends=True)[:35])
    said = cli("run - --target dollars", input=head).stderr
    assert "the dates in 'Day' run backwards" in said
    assert "30 learnt" in said


def test_closed_standard_streams(cli, series, parse, monkeypatch, capsys):
    Path("in.csv").write_text(series(0, 3))
    arguments = ["run", "in.csv", "--target", "y", "--output", "-"]
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", None)
        main(arguments, standalone_mode=False)
        patch.setattr(sys, "stdout", None)
        with pytest.raises(UsageError, match="standard output is closed"):
            main(arguments, standalone_mode=False)
    assert [row["site"] for row in parse(capsys.readouterr().out)] == ["shop 0", "shop 1", "shop 0"]


def test_a_new_model_needs_a_target_to_learn_from(cli):
    Path("in.csv").write_text("t,y\n1,\n2,NA\n")
    Path("out.csv").write_text("precious")
    command = "run in.csv --target y --horizon 1 --state state --output out.csv"
    assert "no row has a value in 'y'" in cli(command, code=3).stderr
    assert Path("out.csv").read_text() == "precious"
    cli("run - --target y --state state", input="t,y\n0,5\n")
    assert "2 without a target" in cli(command).stderr
