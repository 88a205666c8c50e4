"""Forecasts: predictions beyond the lead at which the stream's rows are learnt.

The stack of `mixture/` has measured its experts only at that lead. For a longer one, the calendar
expert is fitted on demand, and it and the other experts that can are backtested on the history.
`leads` turns those errors into shares and scales, `shape` into a distribution, and `forecaster`
puts it together. All of it follows from the history, so a forecast changes no later result.
"""
