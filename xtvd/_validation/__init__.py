"""`cross_validate`: fills of withheld values, scored beside simple baselines."""
