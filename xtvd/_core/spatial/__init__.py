"""Covariances over position, height and time, and the local kriging that they allow."""
