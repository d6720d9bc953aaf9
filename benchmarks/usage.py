"""What a command costs, measured in a process of its own."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any


def measured(command: list[str], events: Path, **options: Any) -> tuple[Any, float, float]:
    """The command's last JSON event, or None if it failed; its CPU seconds; and its peak MiB."""
    with events.open("w") as output, subprocess.Popen(command, stdout=output, **options) as process:
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    last = None if process.returncode else json.loads(events.read_text().splitlines()[-1])
    per_mib = 2**20 if sys.platform == "darwin" else 2**10
    return last, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / per_mib
