"""The log and the progress bar, both on standard error."""

import json
import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

from streamgc.export.printable import printable

PROGRESS_SECONDS = 5.0


class _Plain(logging.Formatter):
    def __init__(self, timed: bool) -> None:
        super().__init__()
        self._timed = timed

    def format(self, record: logging.LogRecord) -> str:
        when = f"{self.formatTime(record, '%Y-%m-%d %H:%M:%S')} " if self._timed else ""
        level = f"{record.levelname.capitalize()}: " if record.levelno > logging.INFO else ""
        line = printable(f"{when}{level}{super().format(record)}")
        # A line end in a channel's name must not pass for the start of another entry.
        return line.replace("\n", "\n  ") if self._timed else line


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        when = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level = record.levelname.lower()
        return json.dumps({"time": when, "level": level, "message": super().format(record)})


class _Stderr(logging.Handler):
    """Looks standard error up each time, since a live table or a progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            sys.stderr.write(self.format(record) + "\n")
            sys.stderr.flush()
        except (OSError, ValueError):
            self.handleError(record)


def set_log_level(name: str) -> None:
    """`name` is a value of the `log_level` option."""
    logging.getLogger("streamgc").setLevel(name.upper())


def set_up_logging(form: str, *, timed: bool = False, level: int = logging.INFO) -> None:
    """Send streamgc's log, and other libraries' warnings, to standard error as plain or json."""
    handler = _Stderr()
    handler.setFormatter(_Json() if form == "json" else _Plain(timed))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("streamgc").setLevel(level)
    logging.captureWarnings(True)


@contextmanager
def progress_bar(label: str, *, shown: bool = True) -> Iterator[Callable[[float, float], None]]:
    """Gives `advance(done, total)`. A terminal gets a bar; a file or pipe, a line now and then."""
    if not shown or not sys.stderr.isatty():
        said = time.monotonic()

        def say(done: float, total: float) -> None:
            nonlocal said
            if shown and time.monotonic() - said >= PROGRESS_SECONDS:
                said = time.monotonic()
                logging.getLogger("streamgc").info("%s: %d%% done", label, 100 * done / total)

        yield say
        return
    from rich import progress
    from rich.console import Console

    columns = [
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
    ]
    console = Console(stderr=True)
    with progress.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(printable(label), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
