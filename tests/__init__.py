"""A regular package, or the `tests` that some peers of the benchmarks install would hide it."""
