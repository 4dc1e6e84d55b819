"""From the data's units to the standardised columns that the model fits, and back."""
