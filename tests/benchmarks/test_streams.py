import datetime
import shutil

import numpy as np
import pytest

from benchmarks import accuracy, data, scoring, stream_peers, streams
from river_tpmoe import StudentTMixture

GROUPS = stream_peers.ON_STREAMS, stream_peers.ON_CATEGORIES, stream_peers.ON_VALIDATION
ALL_PEERS = {peer for group in GROUPS for peer in group.values()}


class StandardNormal:
    def __init__(self, seed, n_jobs):
        pass

    def learn_one(self, x, y):
        pass

    def predict_dist_one(self, x):
        return StudentTMixture([1], [0], [1], [np.inf])


@pytest.fixture
def command(local_copy, monkeypatch, tmp_path):
    """Run the command on a generated `bike`, on which each peer is recorded at 0.5."""
    local_copy("streams/bike.csv", ["day,y", *(f"{i % 7},{(-1) ** i}" for i in range(120))])
    monkeypatch.setattr(accuracy, "TPMoERegressor", StandardNormal)
    monkeypatch.setattr(streams, "RECORD", tmp_path / "record.csv")
    streams.RECORD.write_text(
        "stream,peer,mse\n" + "".join(f"bike,{name},0.5\n" for name in stream_peers.ON_STREAMS)
    )
    return lambda *more: streams.main(["--streams", "bike", "--seeds", "1", "--jobs", "1", *more])


def shops(n):
    rng = np.random.default_rng(1)
    rows = [{"price": rng.normal(), "shop": "abc"[i % 3]} for i in range(n)]
    return [(x, x["price"] + 2 * (x["shop"] == "a") + rng.normal(0, 0.1)) for x in rows]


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
    if lacking := peer.lacking():
        pytest.skip(f"needs {lacking}")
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


def test_ratios_are_to_each_streams_best_peer(tables):
    runs = {name: [scoring.Run(*np.full((4, 1), error))] for name, error in (("p", 2), ("q", 1))}
    errors = {("p", "A"): 1.0, ("q", "A"): 8.0, ("p", "B"): 4.0, ("q", "B"): 4.0}
    streams.report("Streams", runs, errors)
    assert [row["÷ best peer"] for row in tables()[0].values()] == ["4", "0.25", "1"]


def test_a_peer_that_runs_replaces_its_recorded_figure_and_can_be_recorded(command, tables):
    for options, last in [
        (["--peers", "Last value"], "4"),
        (["--no-peers"], "0.5"),
        (["--peers", "Last value", "--record"], "4"),
        (["--no-peers"], "4"),
    ]:
        command(*options)
        ours, theirs = (table["bike"] for table in tables())
        assert (ours["MSE"], ours["÷ best peer"]) == ("1", "2")
        assert (theirs["Last value"], theirs["ARF"]) == (last, "0.5")


def test_a_cut_without_peers_has_nothing_to_compare_with(command, tables):
    command("--no-peers", "--rows", "110")
    [table] = tables()
    assert list(table["bike"].values()) == ["1", "", "0.0", "100.0", "-1.419"]


def test_a_peer_that_cannot_run_says_what_it_needs(monkeypatch, capsys):
    monkeypatch.setattr(shutil, "which", lambda name: None)
    monkeypatch.delenv("JAVA_HOME", raising=False)
    ready = stream_peers.ON_STREAMS["RLS"]
    peers = {"A": ready._replace(package="absent"), "B": ready._replace(java=True), "C": ready}
    assert stream_peers.runnable(peers) == {"C": ready}
    first, second = capsys.readouterr().err.splitlines()
    assert "A is not run, since it needs the package absent" in first
    assert second == "B is not run, since it needs Java"


def test_every_peer_is_recorded_on_every_stream():
    pairs = streams.PEERS.items()
    expected = {(name, p) for folder, peers in pairs for name in data.names(folder) for p in peers}
    assert set(streams.recorded()) == expected


@pytest.mark.parametrize("name", ["metro_traffic", "air_quality"])
def test_the_last_value_scores_as_recorded(name):
    if not (data.DATA / "streams" / f"{name}.csv").exists():
        pytest.skip("the benchmark data is absent")
    stream = data.read(f"streams/{name}.csv")
    found = stream_peers.mse(stream_peers.ON_STREAMS["Last value"], stream, 0)
    assert found == pytest.approx(streams.recorded()[name, "Last value"], abs=0.001)
