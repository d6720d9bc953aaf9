"""Keeps users' text from driving a terminal, or breaking an XML file."""

import re

# Control characters but the line end; marks that reorder or break text; and what is no character.
_UNSAFE = re.compile(
    r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069"
    r"\ud800-\udfff\ufffe\uffff]"
)


def printable(text: str) -> str:
    """The text with its unsafe characters spelled out."""
    return _UNSAFE.sub(lambda match: ascii(match[0])[1:-1], text)


def one_line(text: str) -> str:
    """As `printable`, with the line ends spelled out too."""
    return printable(text).replace("\n", "\\n")
