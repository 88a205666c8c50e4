"""`KeyedForecaster`: a panel behind pandas, Polars and Arrow frames, through narwhals.

`reading` checks a frame and splits it into series, and `writing` makes the result. `times` and
`features` read those columns, and `types` gives them back their types.
"""
