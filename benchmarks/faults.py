"""A numbered feed over a real Mosquitto, through random faults.

    python -m benchmarks.faults [FAULTS] [SEED]

One run has faults of every kind, and every sample must be processed once or counted. Another has
a quarter as many kills alone and no counter: it must lose nothing, and find what an unbroken run
finds. Exits 1 otherwise.
"""

import random
import sys
import tempfile
from collections import Counter
from pathlib import Path

from tests.support.faults import KINDS, Trial, results, unaccounted


def run(faults: list[str], seed: int, *, counter: bool, upto: int = 0) -> tuple[list[dict], int]:
    with (
        tempfile.TemporaryDirectory() as folder,
        Trial(Path(folder), seed, counter=counter) as trial,
    ):
        for kind in faults:
            trial.befall(kind)
        return trial.finish(upto), trial.sent


def accounts_for_all(count: int, seed: int) -> bool:
    faults = random.Random(seed).choices(KINDS, k=count)
    events, sent = run(faults, seed, counter=True)
    summary = events[-1]
    missing = unaccounted(summary, sent)
    print(
        f"{count} faults: {dict(Counter(faults))}\n"
        f"Of {sent:,} samples, {summary['samples']:,} were processed, and {missing} are "
        f"unaccounted for. Counted: {summary['dropped_samples']}. "
        f"Messages left out: {summary['rejected_messages']}",
        flush=True,
    )
    return missing == 0


def kills_change_nothing(count: int, seed: int) -> bool:
    events, sent = run(["sigkill"] * count, seed, counter=False)
    killed, unbroken = results(events), results(run([], seed, counter=False, upto=sent)[0])
    differing = [key for key in killed if killed[key] != unbroken[key]]
    print(
        f"{count} kills alone: {killed['samples']:,} of {sent:,} samples were processed, with "
        f"{killed['gaps']} gaps, {len(killed['links'] or ())} links and {killed['incidents']} "
        f"incidents. Differences from an unbroken run: {', '.join(differing) or 'none'}."
    )
    return killed["samples"] == sent and not differing


def main(count: int = 200, seed: int = 0) -> int:
    return int(not all([accounts_for_all(count, seed), kills_change_nothing(count // 4, seed)]))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
