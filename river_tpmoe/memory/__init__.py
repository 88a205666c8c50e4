"""The long memory: thousands of rows, and two experts that predict from them.

`process` is a Student-t process on the rows that `search` finds nearest to a query, and `linear` a
regression on all of them. `state` has the arrays, `inputs` codes a row, `step` predicts and learns
one, and `upkeep` makes room and measures the columns now and then. It knows nothing of particles.
"""
