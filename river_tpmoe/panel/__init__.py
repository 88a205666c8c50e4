"""Series by key, for `KeyedForecaster`, the command line and the Kafka service.

A series is its rows (`inputs.series`), and `forecasts` fits a forecast to them, with `times`,
`missing` and `holidays`. `work` shares series among processes, and `frames` reads data frames.

Rows that are predicted one by one need a model for each key. `predictor` says what one makes of a
row, `cache` holds some in memory, and `models` keeps the rest in a store (`stores`, `scratch`).
"""
