"""Each series' own level, trend and seasons, in continuous time.

`periods` finds the cycles, `profiles` fits their shapes, and `smoothers` follows what is left with
a bank of Kalman filters. `fitting` derives all of that from the history, so none of it is stored.
"""
