"""The sequential Granger test: a decision on every ordered pair, valid at every look."""
