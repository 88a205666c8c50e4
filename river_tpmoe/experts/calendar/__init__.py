"""The expert for the calendar and the features: one Student-t process that works at any lead.

Its kernel is a sum of fixed terms (`terms`), for noise, drift, seasons, dates and features. Only
their amplitudes are learnt (`amplitudes`), so a season that is absent gets one near 0. It is fitted
when a forecast is asked for. All that is kept from row to row is the mean of each day (`days`),
from which `year` reads the seasons that are longer than the history.
"""
