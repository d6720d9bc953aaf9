"""How a channel is read: its kind, its strays, and the cycles and shifts that it shares."""
