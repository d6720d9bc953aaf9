"""The path from blocks to events, with no I/O and no wall clock."""
