"""Every option, and the reading of a config file."""
