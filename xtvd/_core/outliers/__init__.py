"""The weights that a robust fit gives to the observations."""
