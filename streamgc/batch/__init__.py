"""Stored data: replays, the fit of a whole recording, and archives of recordings."""
