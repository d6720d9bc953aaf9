"""Replay time and peak memory against the length of a recording.

A recording ten times longer may take eleven times as long, at the same peak memory within 10%.
Each replay is a process of its own. Run with `python -m benchmarks.reading [ROWS]`.
"""

import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.usage import measured
from streamgc.stats.arrays import Floats

ROWS = 200_000
RATE = 250
NAMES = ("a", "b", "c", "d")
MOST_TIME, MOST_MEMORY = 11.0, 1.1


def pieces(rows: int) -> Iterator[tuple[Floats, Floats]]:
    """Times and values, a second of noise at a time, so that this process stays small."""
    random = np.random.default_rng(0)
    for start in range(0, rows, RATE):
        yield 1.7e9 + np.arange(start, start + RATE) / RATE, random.normal(size=(RATE, len(NAMES)))


def write_text(path: Path, rows: int, header: str, row: str) -> None:
    with path.open("w") as file:
        file.write(header)
        for times, values in pieces(rows):
            file.writelines(row.format(*each) for each in np.c_[times, values].tolist())


def write_wide(path: Path, rows: int) -> None:
    write_text(path, rows, f"time,{','.join(NAMES)}\n", "{:.3f}" + ",{:.4f}" * len(NAMES) + "\n")


def write_long(path: Path, rows: int) -> None:
    row = "".join(f"{{0:.3f}},{name},{{{at}:.4f}}\n" for at, name in enumerate(NAMES, 1))
    write_text(path, rows, "time,name,value\n", row)


def write_edf(path: Path, rows: int) -> None:
    from pyedflib import EdfWriter, highlevel

    with EdfWriter(str(path), len(NAMES)) as writer:
        writer.setSignalHeaders(
            highlevel.make_signal_headers(
                list(NAMES), sample_frequency=RATE, physical_min=-8, physical_max=8
            )
        )
        for _, values in pieces(rows):
            writer.writeSamples(np.ascontiguousarray(values.T))


FORMATS: dict[str, tuple[str, Callable[[Path, int], None]]] = {
    "CSV, wide": ("wide.csv", write_wide),
    "CSV, long": ("long.csv", write_long),
    "EDF": ("recording.edf", write_edf),
}


def replay(path: Path, rows: int) -> tuple[float, float]:
    """The CPU seconds and peak MiB of `streamgc replay`, which must account for every row."""
    command = [str(Path(sys.executable).with_name("streamgc")), "replay", str(path), "--json"]
    summary, seconds, memory = measured(command, path.with_suffix(".events"))
    if summary is None or summary["samples"] != rows:
        raise RuntimeError(f"the replay of {path.name} failed, or lost samples")
    return seconds, memory


def main() -> int:
    rows = (int(sys.argv[1]) if len(sys.argv) > 1 else ROWS) // RATE * RATE
    print(f"| Format | {rows:,} samples | {10 * rows:,} samples | Time ratio | Memory ratio |")
    print("|---|---|---|---|---|")
    missed = False
    with tempfile.TemporaryDirectory() as folder:
        for title, (name, write) in FORMATS.items():
            path, runs = Path(folder, name), []
            # The first run only fills the cache of compiled kernels.
            for length in (20 * RATE, rows, 10 * rows):
                write(path, length)
                runs.append(replay(path, length))
            slower, larger = np.divide(runs[2], runs[1])
            missed |= bool(slower > MOST_TIME or larger > MOST_MEMORY)
            cells = " | ".join(f"{seconds:.1f} s, {memory:.0f} MiB" for seconds, memory in runs[1:])
            print(f"| {title} | {cells} | {slower:.1f} | {larger:.2f} |", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
