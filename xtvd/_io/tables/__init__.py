"""Text to cells, numbers, dates and column roles. Nothing here knows a provider's format."""
