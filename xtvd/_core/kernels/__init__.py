"""Compiled loops, packed symmetric matrices and threads. Nothing here knows of the model."""
