"""One row's way through the model.

`learner` drives it. `levels` turns categories into numbers, and `frame`, `clock` and `season`
measure the stream, so that `rows` can write the particle filter's design. `ensemble` shows the row
to the long memory too, and joins the experts: `blend` for the mean, `shape` for the distribution.
"""
