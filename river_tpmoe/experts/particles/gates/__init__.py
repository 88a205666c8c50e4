"""The two gates, which say what cluster a point goes to: the paper's `crp`, and `sticky`.

Each has one function for each phase of the filter, which chooses between them once:

project   what the gate needs to know of each cluster in a range of blocks
mix       each particle's odds, normaliser and new cluster
plan      where each particle's new cluster would start from
advance   update one particle, once its cluster has the point
expire    repair the particles when the stream is measured again
"""
