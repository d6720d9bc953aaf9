"""A finding about the data that bears on how far results can be trusted."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

EXAMINED_ROWS = 4096
"""Findings rest on so many of the latest rows."""

_WORDS = "filter|method|trial"
_NUMBERS = "order|memory|min-effect|alpha|rate"
_SWITCHES = "keep-strays|keep-evoked|conditional|reversal-check"
_FLAG = re.compile(
    rf"(?<![\w-])--(?:(?P<word>{_WORDS}) (?P<text>'[^']+'|\S*[^\s.,;:])"
    rf"|(?P<number>{_NUMBERS})(?: (?P<value>\d(?:[\d.,]*\d)?|auto|HZ)\b)?"
    rf"|(?P<switch>{_SWITCHES}))"
)


def in_python(message: str) -> str:
    """The message with its flags spelt as keywords: `--order auto` becomes `order="auto"`."""

    def keyword(flag: re.Match[str]) -> str:
        name = (flag["word"] or flag["number"] or flag["switch"]).replace("-", "_")
        if text := flag["text"] or (flag["value"] == "auto" and "auto"):
            return name + '="' + text.strip("'") + '"'
        if flag["value"]:
            return f"{name}={flag['value'].replace(',', '_')}"
        return f"{name}=True" if flag["switch"] else name

    return _FLAG.sub(keyword, message.replace(" with --exclude", ""))


@dataclass(frozen=True, slots=True)
class Diagnostic:
    """A plain warning.

    `kind` is a fixed snake_case word, fit for a metric label. `message` names the cause and the
    option that mends it. `channels` is empty where the finding concerns the whole stream.

    Examples:
        >>> import numpy as np
        >>> from streamgc import analyze
        >>> x = np.random.default_rng(0).standard_normal((500, 3))
        >>> x[:, 2] = 20.0
        >>> (warning,) = analyze(x, channels=["valve", "flow", "setpoint"]).warnings
        >>> warning.kind, warning.channels
        ('unusable_channels', ('setpoint',))
    """

    kind: str
    message: str
    channels: tuple[str, ...] = ()

    def in_python(self) -> "Diagnostic":
        """The same, with its advice spelt as Python's keywords and not as flags."""
        return replace(self, message=in_python(self.message))


def with_notes(lines: Iterable[str], warnings: Iterable[Diagnostic]) -> str:
    """A result as it is printed: its lines, then one for each warning."""
    return "\n".join([*lines, *(f"Note: {warning.message}" for warning in warnings)])
