"""From a stream of targets to one alarm for each incident. docs/alarms.md has the method.

`usual` says what to expect of a row, from the `history`, with windows that follow the `clock`.
`signals` describes how the latest rows differ from that, `extremes` sets a bar for each signal, and
`pager` raises the alarms. `spans` says when each incident began and why, and `record` puts that in
the user's terms. `monitor` takes a row through them all. `silence` says whether rows are overdue.
"""
