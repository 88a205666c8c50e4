"""Join the experts into one predictive distribution, in compiled code.

`predict` and `learn` are the two phases of a row. `blend` gives the mean, `shape` the spread about
it, and `hurdle` the mass on a value that the target keeps coming back to.
"""
