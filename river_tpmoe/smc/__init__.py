"""The particle filter over recent rows.

`filter` shows a step, and `state` the arrays that it works on. The phases are in `predict`, `plan`,
`advance` and `upkeep`; what differs between the two gates is in `gates`.
"""
