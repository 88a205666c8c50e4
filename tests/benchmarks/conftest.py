import math

import pytest

from benchmarks import accuracy, data, peers
from river_tpmoe import StudentTMixture
from river_tpmoe.inputs import features
from tests.loopback import upstream  # noqa: F401


@pytest.fixture(autouse=True)
def nothing_shared(upstream, monkeypatch, tmp_path):  # noqa: F811
    """No test reaches the public host, or keeps a result for another."""
    monkeypatch.setattr(peers, "_CACHE", tmp_path / "cache")


@pytest.fixture
def local_copy(monkeypatch, tmp_path):
    """Make the local copy an empty folder, and return a function that writes a file to it."""
    folder = tmp_path / "copy"
    folder.mkdir()
    monkeypatch.setattr(data, "DATA", folder)

    def write(name, lines):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("\n".join(lines))

    return write


@pytest.fixture
def tables(capsys):
    """Return a function that reads the printed tables, as cells by row label and heading."""

    def read():
        found = []
        for table in capsys.readouterr().out.strip().split("\n\n"):
            lines = table.splitlines()
            header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
            found.append({row[0]: dict(zip(header[1:], row[1:], strict=True)) for row in rows})
        return found

    return read


class LastValue:
    def __init__(self, seed=None, n_jobs=None):
        self.last = 0.0

    def learn_one(self, x, y):
        self.last = y

    def predict_one(self, x):
        return self.last

    def predict_dist_one(self, x):
        return StudentTMixture([1], [self.last], [1], [math.inf])


@pytest.fixture
def last_value(monkeypatch):
    """A model that predicts the last target, and stands in for the default one."""
    monkeypatch.setattr(accuracy, "TPMoERegressor", LastValue)
    return LastValue


@pytest.fixture
def check_acceptable():
    """Return a function that reads a stream's rows as the model does, without learning them."""

    def check(stream):
        columns, categories = {}, ()
        for x, y in stream:
            features.read_target(y)
            if new := features.read_row(x, columns, categories)[1]:
                columns, categories = features.add_columns(new, columns, categories)

    return check
