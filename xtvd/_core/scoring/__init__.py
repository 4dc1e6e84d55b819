"""The cells that `cross_validate` hides, and the scores of their fills."""
