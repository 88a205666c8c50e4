"""Many models by key. The command line, the Kafka service and `KeyedForecaster` all run on this.

`predictor` says what one model makes of a row. `cache` holds some models in memory, and `models`
keeps the rest in a store (`stores`, `scratch`) and gives whole series to the process pool. The
other modules serve forecasts of many series: their times, holidays, backtests and data frames.
"""
