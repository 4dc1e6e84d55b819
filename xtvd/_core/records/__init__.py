"""A (step, site) matrix as the core reads it: in tiles, windows and regions, and with cells withheld."""
