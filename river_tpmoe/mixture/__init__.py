"""From the experts' opinions to one distribution.

`model` takes a row through the inputs, the experts and their `combination`. That has four steps:
`opinions` bounds them, `stack` gives the mean, `scale` its spread, and `shape` and `floor` give its
form. `errors` follows the size of the errors, and tells when the concept has changed.
"""
