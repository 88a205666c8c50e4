"""Arrays, and worker processes that run a function over ranges of them. Internal to the package.

`workspace` is the way in; `governor` tells it how many processes to use. For more than one,
`sharing` puts the arrays in a `segment` and hands the ranges that `shares` cuts to the `pool`.
`worker` is the parent's end of one worker, `launch` starts it, `pipe` limits the waits for it,
and `serve` is what it runs. `jobs` gives the same workers whole calls, which share no memory.
"""

from river_tpmoe.runtime.parallel.workspace import Workspace as Workspace
