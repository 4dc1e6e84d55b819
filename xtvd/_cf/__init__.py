"""What names mean: units, quantities, missing codes, time, stations, and the output's metadata."""
