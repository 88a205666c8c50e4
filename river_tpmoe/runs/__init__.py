"""Running a file through the models: `job` predicts and learns its rows, and `backtest` forecasts.

This has no options to parse and no exit codes. What it has to say goes to `notices`, and what goes
wrong is one of `errors`. A message that has a remedy names it as the user would type it.
"""
