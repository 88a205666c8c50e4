"""Exports that overlap, are corrected, or list only the days with a sale."""

import io

import numpy as np
import pandas as pd
import pytest

import river_tpmoe
from river_tpmoe import KeyedForecaster

RUN = "run - --target y --output - --horizon 3"


def export(n_stores=1, n_days=60, mean=100):
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=n_days)
    stores = {"north": 1, "south": 5}
    parts = [
        {"day": days, "store": store, "y": rng.poisson(mean * stores[store], n_days)}
        for store in list(stores)[:n_stores]
    ]
    return pd.concat(map(pd.DataFrame, parts)).sort_values("day", kind="stable", ignore_index=True)


def run(cli, command, frame):
    result = cli(command, input=frame.to_csv(index=False))
    return pd.read_csv(io.StringIO(result.stdout), parse_dates=["day"]), result.stderr


@pytest.mark.parametrize(("n", "options"), [(1, ""), (2, ""), (2, "--by store"), (2, "batches")])
@pytest.mark.parametrize("start", [0, 10], ids=["whole", "rolling"])
def test_old_rows_are_skipped_and_corrections_take_effect(cli, monkeypatch, n, options, start):
    if options == "batches":
        monkeypatch.setattr("river_tpmoe.runs.feeding._ROWS_ALONE", 0)
        options = "--by store"
    final = export(n)
    first = final[: 55 * n].drop(range(20 * n, 22 * n))  # two days are late
    first.loc[54 * n :, "y"] //= 3  # and the last is partial
    run(cli, f"{RUN} {options} --state s", first)
    found, said = run(cli, f"{RUN} {options} --state s", final[start * n :])
    assert f"corrected {n} of them" in said and f"{7 * n} learnt, {7 * n} scored" in said
    assert f"which has learnt {60 * n} rows" in said
    assert (found["prediction"] / found["y"])[2 * n :].median() == pytest.approx(1, abs=0.1)
    expected, _ = run(cli, f"{RUN} {options}", final)
    assert found["prediction"][-3 * n :].tolist() == expected["prediction"][-3 * n :].tolist()


def test_a_correction_alone_is_saved(cli):
    final = export()
    run(cli, f"{RUN} --state s", final.assign(y=[*final["y"][:-2], 10, 10]))
    run(cli, f"{RUN} --state s", final[-5:])
    model = river_tpmoe.load("s")
    assert model.n_samples == 60
    assert model.predict_one({"day": pd.Timestamp("2024-03-01")}) == pytest.approx(100, abs=10)


def test_the_same_export_again_keeps_the_output(cli):
    final, command = export(), "run - --target y --state s --output out.csv"
    for rows in final[:40], final[5:45], final[5:45]:
        cli(command, input=rows.to_csv(index=False))
    assert pd.read_csv("out.csv")["y"].tolist() == final["y"][40:45].tolist()


@pytest.mark.parametrize("options", ["", "--by store"])
def test_a_log_whose_earlier_rows_are_revised_keeps_its_output(cli, monkeypatch, options):
    monkeypatch.setattr("river_tpmoe.runs.feeding._ROWS_ALONE", 0)
    log, outputs = export().astype({"y": float}), []
    log.loc[20, "y"] = np.nan
    late, revised = log.assign(y=log["y"].mask(log.index == 47)), log.copy()
    revised.loc[30, "y"] = 111
    for rows in late[:50], log[:51], revised[:51], revised[:52]:
        rows.to_csv("log.csv", index=False)
        cli(f"run log.csv --target y --state s --output out.csv --horizon 2 {options}")
        outputs.append(pd.read_csv("out.csv", parse_dates=["day"])[:-2])
    pd.testing.assert_frame_equal(outputs[-1][:50], outputs[0])
    assert outputs[-1]["day"][50:].tolist() == log["day"][[47, 50, 51]].tolist()


@pytest.mark.parametrize("options", ["", "--by store"])
def test_a_total_counts_a_series_that_only_the_state_has(cli, options):
    final, command = export(2), f"{RUN} --sum-by= --state s {options}"
    run(cli, command, final[:-2])
    found, said = run(cli, command, final[-2:-1])
    assert found["prediction"].iloc[-1] == pytest.approx(600, rel=0.05) and "south" in said


def test_more_trips_of_the_same_day_are_new_rows(cli):
    trips = export().assign(day=lambda f: f["day"][f.index // 6].to_numpy(), km=np.arange(60) % 7)
    for rows in trips[:33], trips[30:]:
        cli("run - --target y --state s", input=rows.to_csv(index=False))
    assert river_tpmoe.load("s").n_samples == 60


def test_days_without_a_sale_are_zeros_in_forecasts_and_backtests(cli):
    listed = export(2, 120, 0.25).query("y > 0")
    keyed = KeyedForecaster("store", "day", missing=0, seed=0)
    keyed.learn_many(listed)
    found, said = run(cli, f"{RUN} --by store", listed)
    assert "They count as 0" in said
    assert sorted(found["prediction"][-6:]) == pytest.approx(
        sorted(keyed.forecast(3)["prediction"])
    )
    found, _ = run(cli, "backtest - --target y --by store --horizon 7 --output -", listed)
    found, expected = found.sort_values(["store", "day"]), keyed.backtest(listed, 7)
    assert found["day"].tolist() == expected["day"].tolist()
    for name in "y", "prediction":
        assert found[name].tolist() == pytest.approx(expected[name].tolist())


def test_added_zeros_keep_their_places_in_a_parquet_output(cli):
    listed = export(2, 120, 0.25).query("y > 0").reset_index(drop=True)
    listed.to_parquet("in.parquet")
    cli("backtest in.parquet --target y --by store --horizon 7 --output out.parquet")
    found = pd.read_parquet("out.parquet").sort_values(["store", "day"], ignore_index=True)
    expected = KeyedForecaster("store", "day", missing=0, seed=0).backtest(listed, 7)
    pd.testing.assert_frame_equal(found[expected.columns], expected, check_dtype=False)
    assert found["y"].dtype == listed["y"].dtype


def test_an_export_that_could_be_either_names_the_choice(cli):
    rng, frame = np.random.default_rng(0), export(1, 300).sample(frac=0.3, random_state=0)
    frame = frame.sort_index().assign(y=rng.exponential(50, 90))
    assert "--missing 0" in cli(RUN, input=frame.to_csv(index=False), code=3).stderr
    zeros, unknown = (
        run(cli, f"{RUN} --missing {c}", frame)[0]["prediction"].iloc[-1] for c in ("0", "unknown")
    )
    assert zeros < 0.5 * unknown


@pytest.mark.parametrize("n_alone", [1000, 0], ids=["row by row", "in batches"])
@pytest.mark.parametrize("order", [["store", "day"], ["day", "store"]], ids="by {0[0]}".format)
def test_planned_rows_of_a_file_get_the_tables_forecast(cli, monkeypatch, n_alone, order):
    monkeypatch.setattr("river_tpmoe.runs.feeding._ROWS_ALONE", n_alone)
    whole = export(2, 63, 0.4)
    is_past = whole["day"] < whole["day"].unique()[60]
    listed, plan = whole[is_past].query("y > 0"), whole[~is_past].drop(columns="y")
    keyed = KeyedForecaster("store", "day", missing=0, seed=0, n_jobs=1)
    keyed.learn_many(listed)
    given = pd.concat([listed, plan]).sort_values(order, ignore_index=True)
    given.to_csv("in.csv", index=False)
    said = cli("run in.csv --target y --by store --missing 0 --output out.csv").stderr
    found = pd.read_csv("out.csv", parse_dates=["day"])
    assert found["store"].tolist() == given["store"].tolist() and "Warning" not in said
    found = found[found["y"].isna()].sort_values(["store", "day"])
    assert found["prediction"].tolist() == pytest.approx(
        keyed.forecast(3, plan)["prediction"].tolist()
    )


def test_planned_rows_go_on_from_what_a_state_has(cli):
    whole = export(2, 63, 0.4)
    days, command = whole["day"].unique(), "--target y --by store --missing 0 --output out.csv"
    listed = whole[whole["day"] < days[60]].query("y > 0")
    plan = whole[whole["day"] >= days[60]].drop(columns="y")
    pd.concat([listed, plan]).to_csv("all.csv", index=False)
    listed[listed["day"] < days[50]].to_csv("first.csv", index=False)
    pd.concat([listed[listed["day"] >= days[50]], plan]).to_csv("second.csv", index=False)
    found = []
    for name in "all.csv", "first.csv --state s", "second.csv --state s":
        cli(f"run {name} {command}")
        found.append(pd.read_csv("out.csv")["prediction"][-6:].tolist())
    assert found[2] == pytest.approx(found[0])


def test_a_total_takes_in_the_first_of_many_planned_rows(cli):
    days = pd.date_range("2024-01-01", periods=500)
    rows = pd.DataFrame({"day": days, "promo": (np.arange(500) % 11 == 1).astype(int)})
    rows["y"] = np.random.default_rng(0).poisson(100 + 300 * rows["promo"])
    rows["y"] = rows["y"][:199]  # the next day has a promotion
    found, _ = run(cli, "run - --target y --horizon 2 --cumulative --output -", rows)
    assert found["prediction"][-2:].tolist() == pytest.approx([400, 500], rel=0.1)
