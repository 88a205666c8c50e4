"""`KeyedForecaster`: the keyed models behind pandas, Polars and Arrow frames, through narwhals.

`reading` checks a frame and splits it into series, `tasks` is what is done to each series, and
`writing` makes the result. `times` and `features` read those columns.
"""
