"""Arrays, frames, trials and MNE objects as one table of samples."""
