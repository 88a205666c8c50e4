"""The expert that lets a series borrow from the others of its table.

On a scale that is about logarithmic, a series is its own wandering level, plus its loadings on a
few `indices` that all share, plus the effects of its features. A Kalman `filter` learns the
loadings and effects, and starts from those that are usual among the siblings. So six rows are
enough to inherit their seasons, and a series that is unlike them finds its way to a loading of 0.
"""
