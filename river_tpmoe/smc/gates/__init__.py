"""The two gates, which say what expert a point goes to: the paper's `crp`, and `sticky`.

Each has one function for each phase of the filter, which chooses between them once:

project   what the gate needs to know of each expert in a range of blocks
mix       each particle's odds, normaliser and new expert
plan      where each particle's new expert would start from
advance   update one particle, once its expert has the point
expire    repair the particles when the stream is measured again
"""
