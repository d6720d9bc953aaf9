"""Decoders of live messages, one shape a file."""

from streamgc_adapters.payloads.decoder import Decoder, make_decoder

__all__ = ["Decoder", "make_decoder"]
