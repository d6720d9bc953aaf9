"""The parts of `align.Aligner`. Each is a dataclass of plain values, so that it can be saved."""
