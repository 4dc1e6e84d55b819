"""Models and checkpoints as NetCDF files, with the versions of their formats."""
