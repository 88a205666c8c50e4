"""All that reads what earlier releases stored.

`migrations` lists the steps from each format version to the next, and each `version_N` is one of
those steps. `pickles` gives old pickles the modules that they name.
"""
