"""Transports, payload decoders and file formats, found by streamgc through entry points."""
