"""Incidents: a channel has stopped behaving as the map predicts, and where that began."""
