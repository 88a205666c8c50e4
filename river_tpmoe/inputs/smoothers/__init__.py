"""Exponential smoothers of each series' level, slope and seasons.

Their prediction is part of a query, as the lags are. Several experts build on it.
"""
