import itertools

import pytest
from matplotlib import image

from benchmarks import data, stream_peers, tradeoff
from benchmarks.tradeoff import Point


def test_crowded_labels_cover_neither_each_other_nor_a_point():
    points = {name: Point(1 + i / 50, 0.5 + i / 200) for i, name in enumerate(tradeoff.PEERS)}
    points |= dict(zip(tradeoff.OURS, [Point(0.01, 0.9), Point(3, 0.2)], strict=True))
    [ax] = tradeoff.draw(points, "Title").axes
    labels = [text.get_window_extent() for text in ax.texts]
    assert [text.get_text() for text in ax.texts] == list(points)
    assert not any(a.overlaps(b) for a, b in itertools.combinations(labels, 2))
    centres = ax.transData.transform(list(points.values()))
    assert not any(label.count_contains(centres) for label in labels)
    assert all(ax.bbox.count_contains(label.corners()) == 4 for label in labels)


def test_the_command_scores_as_the_streams_benchmark_does(
    local_copy, tables, monkeypatch, tmp_path
):
    local_copy(
        "streams/bike.csv",
        ["hr,y", *(f"{i % 5},{50 + 9 * (i % 5) + i % 7 / 9}" for i in range(200))],
    )
    least_squares = stream_peers.ON_STREAMS["RLS"]
    monkeypatch.setattr(tradeoff, "PEERS", {"RLS": least_squares})
    tradeoff.main(["--streams", "bike", "--rows", "110", "--plot", str(tmp_path / "out.png")])
    [table] = tables()
    assert list(table) == [*tradeoff.OURS, "RLS"]
    expected = stream_peers.mse(least_squares, data.read("streams/bike.csv")[:110], 0)
    assert float(table["RLS"]["MSE"]) == pytest.approx(expected, rel=0.006)
    assert float(table["TPMoERegressor()"]["MSE"]) < 0.1
    assert image.imread(tmp_path / "out.png").shape[:2] == (484, 880)
