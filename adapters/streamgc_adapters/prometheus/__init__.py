"""Prometheus, and servers with its query API, as a live source and as a recording."""
