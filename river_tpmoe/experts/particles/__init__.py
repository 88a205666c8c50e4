"""The paper's particle filter, on the latest rows.

Each particle divides the rows into *clusters*, and fits a Student-t process to each. The paper and
the public options call these "experts".

`filter` shows a step, and `state` the arrays that it works on. The phases are in `predict`, `plan`,
`advance` and `commit`; what differs between the two gates is in `gates`.
"""
