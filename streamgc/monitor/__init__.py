"""The pipeline, and the daemon that drives it."""
