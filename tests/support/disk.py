"""A real disk of a few megabytes, which a test can fill."""

import contextlib
import subprocess
import tempfile
from pathlib import Path

from tests.support.programs import need, skip_for_lack


@contextlib.contextmanager
def small_disk(size):
    """A folder on a tmpfs that only a waiting child has mounted, reached through that child."""
    with tempfile.TemporaryDirectory() as folder:
        script = f"mount -t tmpfs -o size={size} tmpfs {folder} && echo mounted && exec cat"
        command = [need("unshare", "util-linux"), "-rm", "sh", "-c", script]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
            if not child.stdout.readline():
                skip_for_lack("needs user namespaces, to mount a small disk")
            yield Path(f"/proc/{child.pid}/root{folder}")


@contextlib.contextmanager
def filled(disk):
    ballast = disk / "ballast"
    with ballast.open("wb", buffering=0) as file, contextlib.suppress(OSError):
        while file.write(bytes(2**16)):
            pass
    try:
        yield
    finally:
        ballast.unlink()


def from_inside(disk):
    """What to put before a command so that it has the disk mounted, and the disk's path there.

    SQLite resolves links, and so cannot reach the disk through the child.
    """
    _, _, child, _, *rest = disk.parts
    enter = [need("nsenter", "util-linux"), "-t", child, "-U", "-m", "--preserve-credentials"]
    return [*enter, f"--wd={Path.cwd()}"], Path("/", *rest)
