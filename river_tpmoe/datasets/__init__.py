"""The five series of Sha and Zhang (2023), as River datasets.

Each yields `({"t": i}, y)`: the row number, and the value in its own units. `TPMoERegressor()`
takes them as they are, whereas `TPMoERegressor.paper()` expects both to be standardised.

`Motorcycle` and `Nile` come with the package. The others are downloaded on first use, into the
folder that the `RIVER_DATA` environment variable names, `~/river_data` by default.
"""

import sys

from river_tpmoe.datasets import bundled, remote
from river_tpmoe.datasets.bundled import Motorcycle, Nile
from river_tpmoe.datasets.remote import EURUSD, Brent, CanadaCO2

__all__ = ["Brent", "CanadaCO2", "EURUSD", "Motorcycle", "Nile"]

# Their names in pickles of format version 1.
sys.modules.update({f"{__name__}._bundled": bundled, f"{__name__}._remote": remote})
