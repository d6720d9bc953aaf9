"""Ways out: Prometheus metrics, JSON events, the terminal, the live page and reports."""
