"""streamgc beside its peers, on the same data, on one core: `python -m benchmarks.speed [NAME...]`.

The peers are the dependency group `peers`. `--release PATH` compares with a checkout of the first
release instead. Exits 1 if a floor is missed.
"""

import argparse
import os
import sys
from importlib import import_module
from pathlib import Path

from benchmarks.speed import release
from streamgc.stats.threads import single_threaded_blas

GROUPS = ["sequential", "linear", "surrogate", "replay", "map"]


def _seconds(value: float) -> str:
    return f"{value:.3g} s" if value >= 1 else f"{value * 1e3:.3g} ms"


def _ratio(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:,.0f}x" if value >= 100 else f"{value:.3g}x"


def main() -> int:
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*")
    parser.add_argument("--release", type=Path)
    given = parser.parse_args()
    single_threaded_blas()
    if given.release:
        groups = [release.compare(given.release.resolve(), given.names)]
    else:
        groups = (import_module(f"benchmarks.speed.{n}").compare() for n in given.names or GROUPS)
    if sys.platform == "linux" and not given.release:
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    print("| Work | Against | streamgc | Peer | Ratio | Floor | Aim | Answers |")
    print("|---|---|--:|--:|--:|--:|--:|---|")
    missed = False
    for group in groups:
        for row in group:
            missed |= row.ratio < (row.floor or 0)
            times = [_seconds(row.ours), _seconds(row.theirs)]
            ratios = [_ratio(value) for value in (row.ratio, row.floor, row.aim)]
            print(
                f"| {' | '.join([row.work, row.against, *times, *ratios, row.agreement])} |",
                flush=True,
            )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
