"""How much memory this process may take: by its control groups, its rlimits and the machine."""

import contextlib
import math
import resource
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

THREAD_ARENAS = 2**29
"""The address space that malloc reserves for the threads of a stream, and mostly never uses."""


class Bound(NamedTuple):
    """In bytes."""

    limit: float
    used: float


def free_memory(root: Path = Path("/")) -> float:
    return min((bound.limit - bound.used for bound in _bounds(root)), default=math.inf)


def memory_limit(root: Path = Path("/")) -> float:
    return min((bound.limit for bound in _bounds(root)), default=math.inf)


def _bounds(root: Path) -> Iterator[Bound]:
    if "MemAvailable" in (machine := _numbers(root / "proc/meminfo")):
        yield Bound(machine["MemTotal"], machine["MemTotal"] - machine["MemAvailable"])
    own = _numbers(root / "proc/self/status")
    for kind, used in [
        (resource.RLIMIT_DATA, own.get("VmData", 0)),
        (resource.RLIMIT_AS, own.get("VmSize", 0) + THREAD_ARENAS),
    ]:
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield Bound(limit, used)
    for group in _control_groups(root):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            if (text := _text(group / name).strip()).isdecimal():
                # Cached files count against the limit too, but give way.
                stat = _numbers(group / "memory.stat")
                yield Bound(int(text), stat.get("anon", stat.get("total_rss", 0)))


def _control_groups(root: Path) -> Iterator[Path]:
    """The process's and those above it, in version 2 and version 1."""
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            group = Path(path.lstrip("/"))
            mount = root / "sys/fs/cgroup" / ("memory" if controllers else "")
            yield from (mount / each for each in (group, *group.parents))


def _text(path: Path) -> str:
    with contextlib.suppress(OSError):
        return path.read_text(errors="replace")
    return ""


def _numbers(path: Path) -> dict[str, int]:
    """The lines such as `MemTotal: 4 kB` and `anon 4096`, in bytes."""
    lines = (line.split() for line in _text(path).splitlines())
    return {
        words[0].rstrip(":"): int(words[1]) * (1024 if words[2:] == ["kB"] else 1)
        for words in lines
        if len(words) > 1 and words[1].isdecimal()
    }
