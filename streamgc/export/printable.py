"""Keeps users' text from driving a terminal, or breaking an XML file."""

import re

# Control characters but the line end; marks that reorder text; and what is not a character.
_UNSAFE = re.compile(
    r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


def printable(text: str) -> str:
    """The text with its unsafe characters spelled out."""
    return _UNSAFE.sub(lambda match: ascii(match[0])[1:-1], text)
