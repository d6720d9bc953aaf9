"""How an error that is streamgc's own, and not its input's, is put to the user."""

import traceback
from pathlib import Path


class InternalError(RuntimeError):
    """Faults in streamgc left a stream without a result. A command exits with 1."""


def describe_fault(error: BaseException) -> str:
    """One line that says whose fault it is, where it arose, and how to learn more."""
    if isinstance(error, InternalError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    # An error from another process has lost its frames, and carries their text as its cause.
    known = frames and error.__cause__ is None
    where = f" in {Path(frames[-1].filename).name}:{frames[-1].lineno}" if known else ""
    return (
        f"internal error{where} ({type(error).__name__}: {str(error)[:200]}). Please report it, "
        "with the traceback that --log-level debug shows"
    )
