"""What a fill did, as text for a terminal and as one HTML page."""
