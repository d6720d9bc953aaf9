"""A finding about the data that bears on how far results can be trusted."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Diagnostic:
    """A plain warning.

    `kind` is a fixed snake_case word, fit for a metric label. `message` names the cause and the
    option that mends it. `channels` is empty where the finding concerns the whole stream.
    """

    kind: str
    message: str
    channels: tuple[str, ...] = ()
