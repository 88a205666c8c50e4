"""The five series of Sha and Zhang (2023), as River datasets.

Each yields `({"t": i}, y)`: the row number, and the value in its own units. `TPMoERegressor()`
takes them as they are, whereas `TPMoERegressor.paper()` expects both to be standardised.

`Motorcycle` and `Nile` come with the package. The others are downloaded on first use, into the
folder that the `RIVER_DATA` environment variable names, `~/river_data` by default.
"""

from river_tpmoe.datasets.bundled import Motorcycle, Nile
from river_tpmoe.datasets.remote import EURUSD, Brent, CanadaCO2

__all__ = ["Brent", "CanadaCO2", "EURUSD", "Motorcycle", "Nile"]
