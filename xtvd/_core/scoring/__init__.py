"""The cells that `cross_validate` hides, the neighbours' mean that it tries, and the scores."""
