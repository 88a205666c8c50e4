"""All that reads what earlier releases stored.

`migrations` lists the steps from each format version to the next, and `version_1` and `version_2`
are those steps. `pickles` gives old pickles the modules that they name.
"""
