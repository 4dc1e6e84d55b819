"""A (step, site) matrix as the core reads it: in tiles, windows and regions, or with gaps added."""
