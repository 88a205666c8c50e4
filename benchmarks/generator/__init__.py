"""The parts of the generated streams, which `benchmarks.traits` combines.

A base makes a plain series or regression. A trait is a function that changes the `Draft` of a table
in one way that real tables show, by an amount that it draws.
"""
