"""Data frames of pandas, polars and Arrow, read by the rules of tables in files."""

from streamgc_adapters.formats.frames.recording import FrameRecording

__all__ = ["FrameRecording"]
