"""Text as it arrives, from bytes to blocks: shared by recordings, followed files and pipes."""
