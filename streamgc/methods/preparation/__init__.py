"""What is done to the data before any window method sees it."""
