"""A module for each provider or format, whose functions turn one file into a `StationFile`.

`detect` tells the formats apart.
"""
