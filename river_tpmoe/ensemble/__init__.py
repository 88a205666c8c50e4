"""From the experts' opinions to one distribution, which learns from the predictions it gave.

`model` takes a row through the inputs, the experts and their `combination`, and `tickets` keeps
each prediction until its target comes. The `stack` gives the mean. The calibration gives the spread
(`scale`) and the form (`shape`, `floor`).

A `forecast` has a stack and a calibration of the same kind, whose errors come from a `backtest`.
"""
