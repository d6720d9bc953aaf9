"""The window methods that choose terms by least squares."""
