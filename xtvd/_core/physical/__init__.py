"""What physics says of a variable, beyond the Gaussian model. All of it is in the data's units.

`patterns` looks through a record for stuck sensors and the like before a fit. The other modules
correct a finished fill: `order`, `totals`, `directions` and `sun`. `bridging` fills a covariate.
"""
