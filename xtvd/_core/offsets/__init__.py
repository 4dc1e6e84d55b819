"""The offset stage: each station's slow drift against its neighbours.

The model holds a station's relation to the network constant, and remembers its errors for about a
hundred steps. Instruments and surroundings change, so over years that relation wanders, and this is
most of the error of a filled annual mean. The stage works on monthly means of the anomalies:

    anomaly = regression on the neighbours' anomalies + offset + noise

The offset is an Ornstein-Uhlenbeck process: it wanders, and returns to its level. `regression`
solves this for given sizes and memories, `learn` chooses those, and `stage` applies the result.
`amounts` does the same for rain, whose offset is a factor. `widening` allows for what else changes
outside the years that a station observed.
"""
