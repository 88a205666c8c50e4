"""The series that are downloaded on first use, each from a fixed commit and with a checksum."""

from __future__ import annotations

import abc
import json
from collections.abc import Iterator

from river.datasets import base

from river_tpmoe.datasets.download import address, fetch, is_intact

# Each is a repository and a commit.
_TCPD = "alan-turing-institute/TCPD", "83b3039b5c67eaf21a720e3eac4ffdade3fb421c"
_GPMOE = "michaelzhang01/GPMOE", "09a98657a3cf4dee5940e0b62ee626f17f76c12d"


class _RemoteSeries(base.RemoteDataset):
    """River's remote dataset, with a download that is checked and atomic."""

    def __init__(self, url: str, *, size: int, sha256: str, n_samples: int):
        super().__init__(url, size, unpack=False, task=base.REG, n_features=1, n_samples=n_samples)
        self._sha256 = sha256

    @abc.abstractmethod
    def _values(self, content: bytes) -> list[float]:
        """Cut the series out of the downloaded file."""

    def _iter(self) -> Iterator[tuple[dict[str, int], float]]:
        for t, y in enumerate(self._values(self.path.read_bytes())):
            yield {"t": t}, float(y)

    @property
    def is_downloaded(self) -> bool:
        """Whether the file is in River's data folder, with the right checksum."""
        return is_intact(self.path, self._sha256)

    def download(self, force: bool = False, verbose: bool = True) -> None:
        """Fetch the file unless it is there already, or raise `OSError` and change nothing.

        Parameters
        ----------
        force
            Fetch it even if it is there.
        verbose
            Announce the download on standard error.

        """
        if force or not self.is_downloaded:
            fetch(self.url, self.path, sha256=self._sha256, max_size=self.size, verbose=verbose)


class Brent(_RemoteSeries):
    """Spot price of Brent crude oil from 2000 to 2019, in US dollars a barrel.

    These 100 prices are every fifth of the source's 500, about ten weeks apart. The paper does not
    say which 100 it used, so its figures for Brent are only a guide.

    References
    ----------
    [^1]: U.S. Energy Information Administration; public domain.
    [^2]: `brent_spot` in the Turing Change Point Dataset, van den Burg and Williams (2020).

    """

    def __init__(self) -> None:
        super().__init__(
            address(*_TCPD, "datasets/brent_spot/brent_spot.json"),
            size=18_192,
            sha256="42d54b2793bd38bf22461422edabf5db83065306959c4fe3d9e0dc2658c09672",
            n_samples=100,
        )

    def _values(self, content: bytes) -> list[float]:
        return json.loads(content)["series"][0]["raw"][::5]


class CanadaCO2(_RemoteSeries):
    """Yearly carbon dioxide emissions of Canada from 1800 to 2014, in tonnes a person.

    `t` counts the years since 1800.

    References
    ----------
    [^1]: Gapminder; CC BY 4.0.
    [^2]: `co2_canada` in the Turing Change Point Dataset, van den Burg and Williams (2020).

    """

    def __init__(self) -> None:
        super().__init__(
            address(*_TCPD, "datasets/co2_canada/co2_canada.json"),
            size=6_508,
            sha256="7caa7401c17a0d7359033854a3b47146d5927f39365e2675c69a4765649876ef",
            n_samples=215,
        )

    def _values(self, content: bytes) -> list[float]:
        return json.loads(content)["series"][0]["raw"]


class EURUSD(_RemoteSeries):
    """Changes in the exchange rate between the euro and the US dollar.

    The series is noise whose spread varies. These are the first 200 values of the source. The
    paper does not say which 200 it used, so its figures for EUR-USD are only a guide.

    References
    ----------
    [^1]: `data/usd_exchange_rate.txt` in github.com/michaelzhang01/GPMOE.

    """

    def __init__(self) -> None:
        super().__init__(
            address(*_GPMOE, "data/usd_exchange_rate.txt"),
            size=64_072,
            sha256="14d11a0fb971be3fc7db5ef4389a8b285a42ef4d1c8559ce2dfcaf588a5d1857",
            n_samples=200,
        )

    def _values(self, content: bytes) -> list[float]:
        _header, *lines = content.split()
        return [float(line) for line in lines[: self.n_samples]]
