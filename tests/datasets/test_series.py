import hashlib
import os
import shutil

import pytest
from river import dummy, evaluate, metrics, stats

from benchmarks import data
from river_tpmoe import datasets
from river_tpmoe.datasets import download
from river_tpmoe.datasets.remote import _RemoteSeries
from tests.loopback import upstream  # noqa: F401

CUTS = {
    datasets.Motorcycle: "motorcycle",
    datasets.Nile: "nile",
    datasets.Brent: "brent",
    datasets.CanadaCO2: "canada",
    datasets.EURUSD: "eurusd",
}
CONTENT = b"1.5 2.5 4"
ROWS = [({"t": 0}, 1.5), ({"t": 1}, 2.5), ({"t": 2}, 4.0)]


class Tiny(_RemoteSeries):
    """Three numbers."""

    def __init__(self, url):
        sha256 = hashlib.sha256(CONTENT).hexdigest()
        super().__init__(url, size=len(CONTENT), sha256=sha256, n_samples=3)

    def _values(self, content):
        return [float(word) for word in content.split()]


@pytest.fixture
def served(upstream):  # noqa: F811
    """Return the path of a file that does not exist yet, and its address on a loopback server."""
    return upstream / "series.txt", f"{download.HOST}/series.txt"


@pytest.mark.parametrize(
    ("dataset", "mean"),
    [(datasets.Motorcycle(), -21.78), (datasets.Nile(), 919.35)],
    ids=["motorcycle", "nile"],
)
def test_a_bundled_series_runs_in_rivers_evaluator(dataset, mean):
    model = dummy.StatisticRegressor(stats.Mean())
    evaluate.progressive_val_score(dataset, model, metrics.MSE())
    assert model.statistic.n == dataset.n_samples
    assert model.statistic.get() == pytest.approx(mean, abs=0.005)
    assert dataset.desc in repr(dataset)


@pytest.mark.skipif(
    not (data.DATA / "sources").is_dir(), reason=f"needs the upstream files in {data.DATA}"
)
@pytest.mark.parametrize("cls", CUTS)
def test_each_series_is_the_papers_cut(cls, served):
    dataset, (path, url) = cls(), served
    if isinstance(dataset, _RemoteSeries):
        shutil.copyfile(data.DATA / "sources" / dataset.filename, path)
        dataset.url = url
    rows = list(dataset)
    assert rows == data.read(f"paper/{CUTS[cls]}.csv")
    assert len(rows) == dataset.n_samples


def test_one_download_serves_every_pass_and_leaves_stdout_alone(served, capsys):
    path, url = served
    path.write_bytes(CONTENT)
    assert list(Tiny(url)) == ROWS
    path.unlink()
    assert list(Tiny(url)) == ROWS
    assert capsys.readouterr() == ("", f"Downloading {url}\n")


def test_a_damaged_copy_of_the_right_size_is_downloaded_again(served):
    path, url = served
    path.write_bytes(CONTENT)
    dataset = Tiny(url)
    dataset.download()
    dataset.path.write_bytes(CONTENT[::-1])
    assert not dataset.is_downloaded
    assert list(dataset) == ROWS


@pytest.mark.parametrize("content", [None, CONTENT[:-1], CONTENT[::-1], CONTENT + b"0"])
def test_a_failed_download_says_why_and_keeps_the_good_copy(served, content):
    path, url = served
    dataset = Tiny(url)
    dataset.path.parent.mkdir()
    dataset.path.write_bytes(CONTENT)
    if content:
        path.write_bytes(content)
    with pytest.raises(OSError, match="checksum" if content else "404") as caught:
        dataset.download(force=True)
    assert str(dataset.path) in str(caught.value)
    assert os.listdir(dataset.path.parent) == [dataset.filename]
    assert list(dataset) == ROWS
