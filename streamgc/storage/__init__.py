"""What is kept on disk: checkpoints, recordings, and their migrations."""
