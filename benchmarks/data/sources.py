"""The public files that the benchmarks' data is cut from.

`pins.csv` has a line for each: the data file that is made of it, its place on GitHub, and its
checksum. They are kept in River's data folder, as those of `river_tpmoe.datasets` are.
"""

from __future__ import annotations

import csv
import pathlib
from typing import NamedTuple

from river.datasets.base import get_data_home

from river_tpmoe.datasets import download

_MAX_SIZE = 2**26  # bytes; the largest source has a few million


class Pin(NamedTuple):
    file: str
    repository: str
    commit: str
    path: str
    sha256: str

    def read(self) -> bytes:
        """The file's content, downloaded unless an intact copy is at hand."""
        kept = pathlib.Path(get_data_home(), "river_tpmoe", self.repository, self.path)
        if not download.is_intact(kept, self.sha256):
            url = download.address(self.repository, self.commit, self.path)
            download.fetch(url, kept, sha256=self.sha256, max_size=_MAX_SIZE, verbose=True)
        return kept.read_bytes()


with open(pathlib.Path(__file__).with_name("pins.csv"), newline="") as _file:
    PINS = [Pin(**row) for row in csv.DictReader(_file)]


def read(file: str) -> list[bytes]:
    """The sources of a data file, in the order of their pins."""
    return [pin.read() for pin in PINS if pin.file == file]


def files(folder: str) -> list[str]:
    """The CSV files in a folder of the data that are made of pinned sources."""
    names = {pin.file for pin in PINS}
    return sorted(name for name in names if name.startswith(f"{folder}/") and name.endswith(".csv"))
