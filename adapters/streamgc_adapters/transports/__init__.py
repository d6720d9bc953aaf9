"""Live sources and publishers, one transport a file."""
