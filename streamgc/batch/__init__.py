"""Whole recordings: their results as files, one at a time or an archive at once."""
