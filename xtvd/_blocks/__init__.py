"""Maps the core's block functions over the chunks of a (time, site) matrix."""
