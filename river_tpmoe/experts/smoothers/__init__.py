"""Each series' own level, trend and seasons, in continuous time.

`profiles` fits the seasons' shapes, and `bank` follows what is left with a set of Kalman filters.
`fitting` derives both from the history.
"""
