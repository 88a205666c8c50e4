"""Arrays, and worker processes that run a function over ranges of them. Internal to the package.

`workspace` is the way in, and `cores` tells it how many processes to use. For more than one, it
puts its arrays in a `segment` of shared memory, and the `pool` gives each process an equal range.
`worker` is the parent's end of one worker, `launch` starts it, `pipe` limits the waits for it,
and `serve` is what it runs. `jobs` gives the same workers whole calls, which share no memory.
"""

from river_tpmoe.runtime.parallel.workspace import Workspace as Workspace
