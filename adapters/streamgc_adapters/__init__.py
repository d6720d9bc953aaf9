"""Transports, payload decoders and file formats, found by streamgc through entry points."""

import streamgc  # noqa: F401  It serves the module paths of earlier releases.
