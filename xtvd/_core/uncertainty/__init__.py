"""Error bars that match the errors on withheld cells, and members that share those errors."""
