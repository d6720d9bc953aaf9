"""The window methods that test against surrogates."""
