"""Live streams: the daemon, and what keeps each stream fed, saved and heard."""
