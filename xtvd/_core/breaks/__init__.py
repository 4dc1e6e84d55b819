"""The search for breaks: the stations' offsets of `offsets`, allowed to jump.

A station's monthly anomaly is its offset plus weather that it shares with its neighbours. The
offset is a run of *segments*, each with a level, an annual wave and perhaps a drift. A Gibbs
sampler draws the segments, and the adjustment is their mean over the draws.

`series` makes the monthly anomalies, and `tiles` cuts a network into groups that are searched
together. `sampler` runs one tile, with `weather`, `partition`, `levels` and `priors` as its steps.
`segments` holds the draws, `listing` sums them up as breaks, and `adjustment` applies them.

A "month" is a step of the record itself, where those are longer than a month.
"""
