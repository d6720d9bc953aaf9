"""Peak memory of `analyze` and `links` against the size of a CSV file.

The peak must stay under `MOST_MIB`, and grow by at most a quarter for four times the size.
Each run is a process of its own. Run with `python -m benchmarks.whole [MEGABYTES [OTHER_TREE]]`;
OTHER_TREE is a checkout of another commit, whose `analyze` is measured on the same files.
"""

import io
import os
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.usage import measured

MEGABYTES = 256
MOST_MIB, MOST_GROWTH = 550, 1.25
RATE, PIECE = 1000, 2000
SHAPES = {"4 channels, decimals": (4, "%.4f"), "64 channels, whole numbers": (64, "%.0f")}
COMMANDS = ["analyze", "analyze --method full", "analyze --method lasso", "links"]


def write(path: Path, megabytes: float, channels: int, spelling: str) -> None:
    """Noise in which ch0 drives ch1, a piece at a time, so that this process stays small."""
    random, rows = np.random.default_rng(0), 0
    with path.open("w") as file:
        file.write(",".join(["time", *(f"ch{k}" for k in range(channels))]) + "\n")
        while file.tell() < megabytes * 1e6:
            x = 20 * random.standard_normal((PIECE, channels))
            x[1:, 1] += 0.5 * x[:-1, 0]
            times, text = 1.7e9 + np.arange(rows, rows + PIECE) / RATE, io.StringIO()
            np.savetxt(text, np.c_[times, x], ["%.3f", *[spelling] * channels], ",")
            file.write(text.getvalue())
            rows += PIECE


def peak(command: str, path: Path, tree: Path) -> float:
    """The peak MiB of a command, which must find the link."""
    verb, *flags = command.split()
    start = "from streamgc.cli.main import main; main()"
    arguments = [sys.executable, "-c", start, verb, str(path), "--json", *flags]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, [tree, tree / "adapters"]))}
    result, _, memory = measured(arguments, path.with_suffix(".events"), cwd=tree, env=environment)
    links = [] if result is None else result["links"]
    if [(link["source"], link["target"]) for link in links[:1]] != [("ch0", "ch1")]:
        raise RuntimeError(f"'{command}' failed on {path.name}, or missed the link")
    return memory


def main() -> int:
    large = float(sys.argv[1]) if len(sys.argv) > 1 else MEGABYTES
    here = Path(__file__).resolve().parents[1]
    runs = [(f"`{command}`", command, here) for command in COMMANDS]
    runs += [
        ("`analyze` of the other tree", "analyze", Path(tree).resolve()) for tree in sys.argv[2:]
    ]
    print(
        f"| File | Command | MiB for {large / 4:g} MB | MiB for {large:g} MB |\n|---|---|---|---|"
    )
    missed = False
    with tempfile.TemporaryDirectory() as folder:
        for title, shape in SHAPES.items():
            # The first file only fills the cache of compiled kernels.
            paths = {Path(folder, f"{size}.csv"): size for size in (1, large / 4, large)}
            for path, size in paths.items():
                write(path, size, *shape)
            for name, command, tree in runs:
                _, small, big = (peak(command, path, tree) for path in paths)
                missed |= tree == here and (big > MOST_MIB or big > MOST_GROWTH * small)
                print(f"| {title} | {name} | {small:.0f} | {big:.0f} |", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
