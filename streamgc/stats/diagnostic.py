"""A finding about the data that bears on how far results can be trusted."""

from dataclasses import dataclass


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
