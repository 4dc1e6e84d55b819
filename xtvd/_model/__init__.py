"""The life of a fit: options, results, validation and saving."""
