"""Several series in one input, with `--by` and without."""

import itertools
import os
import random
import statistics
import zipfile
from pathlib import Path

import pytest

from river_tpmoe.panel import models
from river_tpmoe.panel.predictor import Entry
from river_tpmoe.runs.interrupts import Stopped

RUN = "run - --target y --output -"
BY = f"{RUN} --by store"
RESUME = "run - --target y --by store --state model --output out.csv"
LEVELS = {"North": 100, "South": 1000, "East": 400}


def own_changes(rows, store):
    ys = [float(row["y"]) for row in rows if row["store"] == store]
    return [abs(b - a) for a, b in itertools.pairwise(ys)]


@pytest.fixture
def crowded(monkeypatch):
    """Room for two of the three models, and batches of six rows."""
    monkeypatch.setattr(models, "MAX_IN_MEMORY", 2)
    monkeypatch.setattr("river_tpmoe.runs.feeding._is_full", lambda batch: batch.n_rows >= 6)
    monkeypatch.setattr("river_tpmoe.runtime.parallel.jobs.may_have_workers", lambda: False)


def test_each_group_is_predicted_and_scored_as_if_it_were_alone(cli, sales, parse, figures):
    result = cli(BY, input=sales())
    rows = parse(result.stdout)
    south = "date,store,y\n" + "".join(sales().splitlines(keepends=True)[2::3])
    alone = cli(f"{RUN} --features date", input=south)
    assert [row for row in rows if row["store"] == "South"] == parse(alone.stdout)
    expected = [11, *figures(alone.stderr, "MSE"), *figures(alone.stderr, "MAE")]
    assert figures(result.stderr, "South")[:5] == expected
    changes = [change for store in LEVELS for change in own_changes(rows, store)]
    assert figures(result.stderr, "MAE")[1] == pytest.approx(statistics.fmean(changes), rel=1e-5)


def test_the_order_of_the_groups_changes_nothing(cli, sales):
    blocks = cli(BY, input=sales(by_store=True))
    assert sorted(blocks.stdout.splitlines()) == sorted(cli(BY, input=sales()).stdout.splitlines())
    assert "Warning" not in blocks.stderr


@pytest.mark.parametrize("by_store", [False, True])
@pytest.mark.parametrize("names", [LEVELS, ["1", "2", "3"]], ids=["named", "numbered"])
def test_series_are_told_apart_without_by(cli, sales, parse, figures, by_store, names):
    text = sales(0, 5, by_store=by_store) + "".join(f"2024-01-06,{store},\n" for store in LEVELS)
    for old, new in zip(LEVELS, names, strict=True):
        text = text.replace(old, new)
    result = cli(RUN, input=text)
    rows = parse(result.stdout)
    assert [float(r["prediction"]) for r in rows[15:]] == pytest.approx([100, 1000, 400], abs=5)
    changes = [change for store in names for change in own_changes(rows[:15], store)]
    assert figures(result.stderr, "MAE")[1] == pytest.approx(statistics.fmean(changes), rel=1e-5)
    assert "pass --by store" in result.stderr


def test_a_column_that_is_no_feature_may_name_the_series(cli, sales, parse):
    result = cli(f"{RUN} --features date --horizon 1", input=sales(0, 5))
    forecast = {row["store"]: float(row["prediction"]) for row in parse(result.stdout)[15:]}
    assert forecast == pytest.approx(LEVELS, abs=5)


def test_a_category_alone_makes_no_series(cli, series):
    assert "--by" not in cli(RUN, input=series(0, 40)).stderr


def test_nor_does_a_count_that_the_target_follows(cli):
    counts = random.Random(1).choices(range(12), k=60)
    text = "visits,y\n" + "".join(f"{n},{10 * n + i % 2}\n" for i, n in enumerate(counts))
    assert "--by" not in cli(RUN, input=text).stderr


def test_a_state_without_by_remembers_each_last_value(cli, sales, figures):
    cli(f"{RUN} --state model", input=sales(0, 6))
    said = cli(f"{RUN} --state model", input=sales(6, 7)).stderr
    assert "3 scored" in said and figures(said, "MAE")[1] <= 6


def test_one_file_holds_every_group(cli, sales, parse):
    whole = cli(f"{BY} --alarms", input=sales()).stdout
    cli(f"{RESUME} --alarms", input=sales(0, 5))
    cli(f"{RESUME} --alarms", input=sales(0, 9))
    assert sorted(os.listdir()) == ["model", "out.csv"]
    batch = cli(f"{BY} --alarms --state model", input=sales(9, 12))
    assert parse(Path("out.csv").read_text()) + parse(batch.stdout) == parse(whole)
    assert "9 learnt, 9 scored" in batch.stderr and "has learnt 36 rows" in batch.stderr


def test_models_that_do_not_fit_in_memory_give_the_same(cli, sales, request):
    text = sales(0, 8) + "2024-01-09,East,\n2024-01-09,North,\n2024-01-10,East,\n"
    roomy = cli(f"{BY} --horizon 1", input=text)
    request.getfixturevalue("crowded")
    tight = cli(f"{BY} --horizon 1", input=text)
    assert (tight.stdout, tight.stderr) == (roomy.stdout, roomy.stderr)


def test_a_batch_that_is_stopped_or_has_a_bad_row_loses_nothing(cli, sales, crowded, monkeypatch):
    whole, learn = cli(BY, input=sales(0, 8)).stdout, Entry.learn

    calls = itertools.count()

    def stop_in_the_second_batch(model, x, y):
        if next(calls) == 10:
            raise Stopped(15)
        learn(model, x, y)

    with monkeypatch.context() as patch:
        patch.setattr(Entry, "learn", stop_in_the_second_batch)
        assert "has learnt 8 rows" in cli(RESUME, input=sales(0, 8), code=143).stderr
    broken = sales(0, 8).replace("2024-01-07,East", "soon,East")
    assert "has learnt 20 rows" in cli(RESUME, input=broken, code=3).stderr
    cli(RESUME, input=sales(0, 8))
    assert Path("out.csv").read_text() == whole


def test_a_failed_save_leaves_the_old_state_whole(cli, sales, monkeypatch):
    cli(RESUME, input=sales(0, 3))
    before, write = Path("model").read_bytes(), zipfile.ZipFile.writestr

    def fill_the_disk(archive, name, *rest, **options):
        if name == "2.json":
            raise OSError(28, os.strerror(28))
        write(archive, name, *rest, **options)

    monkeypatch.setattr(zipfile.ZipFile, "writestr", fill_the_disk)
    assert "cannot write --state" in cli(RESUME, input=sales(0, 4), code=5).stderr
    assert (Path("model").read_bytes(), sorted(os.listdir())) == (before, ["model", "out.csv"])


def test_a_new_group_gets_the_options_of_the_state(cli, sales, parse):
    cli(f"{RESUME} --model-option bounds=[0,null]", input=sales(0, 1))
    [row] = parse(cli(f"{BY} --state model", input="date,store,y\n2024-01-02,West,0\n").stdout)
    assert float(row["lower"]) == 0


def test_a_state_of_other_groups_or_a_damaged_one_is_left_alone(cli, sales):
    cli(f"{RUN} --state plain", input=sales(0, 1))
    assert "started without --by" in cli(f"{BY} --state plain", input=sales(), code=4).stderr
    cli(RESUME, input=sales(0, 2))
    assert "with --by store" in cli(f"{RUN} --state model", input=sales(), code=4).stderr
    whole = Path("model").read_bytes()
    for content in whole[:-100], whole[:300] + bytes([whole[300] ^ 1]) + whole[301:]:
        Path("model").write_bytes(content)
        assert "truncated or corrupt" in cli(RESUME, input=sales(), code=4).stderr
        assert Path("model").read_bytes() == content


def test_young_groups_are_stored_as_rows_and_old_ones_as_checkpoints(cli, sales, monkeypatch):
    monkeypatch.setattr("river_tpmoe.panel.predictor.FEW_ROWS", 6)
    whole, endings = cli(f"{BY} --alarms", input=sales(0, 9)).stdout, []
    for stop in 4, 6, 7, 9:
        cli(f"{RESUME} --alarms", input=sales(0, stop))
        endings.append(Path(zipfile.ZipFile("model").namelist()[1]).suffix)
    assert endings == [".json", ".json", ".tpmoe", ".tpmoe"]
    assert Path("out.csv").read_text() == whole


def test_groups_that_differ_only_in_case_or_spacing_are_named(cli, sales):
    said = cli(BY, input=sales(0, 2) + "2024-01-03,north,5\n2024-01-03,So uth,5\n").stderr
    assert "'North' and 'north' differ only in case" in said and "'South' and 'So uth'" in said


def test_a_new_series_has_no_anomaly_score(cli, sales, parse):
    text = sales(0, 6) + "2024-01-07,West,5\n"
    for options in "", "--by store":
        scores = [
            r["anomaly_score"] for r in parse(cli(f"{RUN} --alarms {options}", input=text).stdout)
        ]
        assert (scores[0], scores[-1]) == ("", "") and 0 <= float(scores[-2]) <= 1
