"""From rows to what the experts are given: units, lags, categories' effects and the history.

`stream.Inputs` is the object that experts hold. `measuring` renews it now and then.
"""
