import datetime
import importlib.util
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from benchmarks import data, peers, stream_peers, streams
from river_tpmoe import StudentTMixture

ALL_PEERS = {*stream_peers.ON_STREAMS.values(), *stream_peers.ON_CATEGORIES.values()}


class StandardNormal:
    def __init__(self, seed, n_jobs):
        pass

    def learn_one(self, x, y):
        pass

    def predict_dist_one(self, x):
        return StudentTMixture([1], [0], [1], [np.inf])


@pytest.fixture(autouse=True)
def cache(monkeypatch, tmp_path):
    monkeypatch.setattr(peers, "_CACHE", tmp_path / "cache")


@pytest.fixture
def command(monkeypatch, tmp_path, capsys):
    """Run the command on a generated `bike`, and return its last table's rows by their labels."""
    (tmp_path / "streams").mkdir()
    lines = [f"{i % 7},{(-1) ** i}" for i in range(120)]
    (tmp_path / "streams" / "bike.csv").write_text("\n".join(["day,y", *lines]))
    monkeypatch.setattr(data, "DATA", tmp_path)
    monkeypatch.setattr(streams, "TPMoERegressor", StandardNormal)
    monkeypatch.setattr(streams, "ProcessPoolExecutor", ThreadPoolExecutor)

    def run(*arguments):
        streams.main(["--streams", "bike", "--seeds", "1", "--jobs", "1", *arguments])
        return last_table(capsys)

    return run


def last_table(capsys):
    lines = capsys.readouterr().out.strip().split("\n\n")[-1].splitlines()
    header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return {row[0]: dict(zip(header[1:], row[1:], strict=True)) for row in rows}


def shops(n):
    rng = np.random.default_rng(1)
    rows = [{"price": rng.normal(), "shop": "abc"[i % 3]} for i in range(n)]
    return [(x, x["price"] + 2 * (x["shop"] == "a") + rng.normal(0, 0.1)) for x in rows]


def test_raw_rows_keep_text_and_dates_and_leave_out_empty_cells(tmp_path):
    path = tmp_path / "rows.csv"
    path.write_text("day,holiday,code,rain,y\n2020-01-02,None,7,,0\n2020-01-02 03:00:00,,b,0,2\n")
    assert data.read_raw(path) == [
        ({"day": datetime.datetime(2020, 1, 2), "holiday": "None", "code": "7"}, 0),
        ({"day": datetime.datetime(2020, 1, 2, 3), "code": "b", "rain": 0}, 2),
    ]


def test_peers_get_seconds_a_mean_for_a_gap_and_one_hot_text_of_few_levels():
    rows = [
        {"day": datetime.datetime(2020, 1, 1 + i), "flat": 0.1, "few": "ab"[i % 2], "id": f"n{i}"}
        for i in range(8)
    ]
    rows[0]["rare"], rows[1]["rare"] = 3.0, 5.0
    day, flat, rare, a, b = stream_peers.as_table([(x, i) for i, x in enumerate(rows)]).dense.T
    assert day == pytest.approx((np.arange(8) - 3.5) / np.arange(8).std())
    assert flat == pytest.approx(0)
    assert np.sign(rare).tolist() == [-1, 1, 0, 0, 0, 0, 0, 0]
    assert a.tolist() == (-b).tolist() == [1, -1] * 4


@pytest.mark.parametrize(
    "peer", sorted(ALL_PEERS, key=lambda p: p.predict.__name__), ids=lambda p: p.predict.__name__
)
def test_no_peer_sees_a_target_before_predicting_it(peer):
    pytest.importorskip(peer.package)
    table = stream_peers.as_table(shops(210))
    changed = table._replace(targets=table.targets + 5 * (np.arange(210) >= 150))
    before, after = peer.predict(table, 1), peer.predict(changed, 1)
    assert before[:151].tolist() == after[:151].tolist()
    assert before[151:].tolist() != after[151:].tolist()


def test_least_squares_reaches_the_noise_of_a_linear_target():
    stream = shops(600)
    found = stream_peers.mse(stream_peers.ON_STREAMS["RLS"], stream, 0)
    assert found * np.var([y for _, y in stream]) == pytest.approx(0.01, rel=0.2)


def test_a_peer_runs_once_for_each_stream_and_seed():
    calls = []

    def zero(table, seed):
        calls.append((len(table.targets), seed))
        return np.zeros(len(table.targets))

    for n, seed in [(110, 1), (110, 2), (111, 1)] * 2:
        stream_peers.mse(stream_peers.Peer(zero, "numpy"), shops(n), seed)
    assert calls == [(110, 1), (110, 2), (111, 1)]


def test_ratios_are_to_each_streams_best_peer(capsys):
    live = {"A": {"p": 1.0, "q": 8.0}, "B": {"p": 4.0, "q": 2.0}}
    streams.print_comparison("Streams", {"p": 2.0, "q": 1.0}, live, {"p": 0.25, "q": 0.5})
    found = [(row["÷ best peer"], row["÷ recorded best"]) for row in last_table(capsys).values()]
    assert found == [("2", "8"), ("0.5", "2"), ("1", "4"), ("2", "8")]


def test_the_command_prints_the_peers_beside_the_model(command):
    pytest.importorskip("lightgbm")
    row = command()["bike"]
    assert (row["MSE"], row["Last value"], row["÷ recorded best"]) == ("1", "4", "15.8")
    assert {"ARF", "LightGBM", "RLS", "÷ best peer"} < set(row)


def test_a_cut_without_peers_has_nothing_to_compare_with(command):
    row = command("--no-peers", "--rows", "110")["bike"]
    assert list(row.values()) == ["1", "0.0", "100.0", "-1.419"]


def test_the_command_says_what_is_missing(command, monkeypatch):
    with pytest.raises(SystemExit, match="no file .*ames.csv"):
        command("--no-peers", "--streams", "ames")
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(SystemExit, match="need lightgbm.*requirements-streams.txt"):
        command()


@pytest.mark.parametrize(("name", "recorded"), [("metro_traffic", 0.168), ("air_quality", 0.327)])
def test_the_last_value_scores_as_recorded(name, recorded):
    path = data.DATA / "streams" / f"{name}.csv"
    if not path.exists():
        pytest.skip("the benchmark data is absent")
    found = stream_peers.mse(stream_peers.ON_STREAMS["Last value"], data.read_raw(path), 0)
    assert found == pytest.approx(recorded, abs=0.001)
