"""Keeps users' text from driving a terminal."""


def printable(text: str) -> str:
    """The text with its control characters, other than line ends, spelled out."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
