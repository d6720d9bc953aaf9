"""`explain` with no options, beside a ranking that ignores the map.

python -m benchmarks.explain [PART ...]; exits with 1 if a figure is missed.
"""

import sys
import time

import numpy as np
import pandas as pd

from benchmarks import scoreboard
from streamgc import explain, find_links
from streamgc.stats.threads import single_threaded_blas
from streamgc.tables.table import Table
from tests.support import passing_faults
from tests.support.passing_faults import ONSET, ROWS, own_past_ranking, passing_fault
from tests.support.signals import drive, noise

SEEDS = range(7000, 7040)
MOMENTS = 25


def explained(each, first, last=None):
    return explain(Table(each.values, each.channels, each.rate, each.times), first, last)


def board():
    rows = []
    for each in scoreboard.labelled():
        for fault in (fault for fault in each.faults if fault["origin"]):
            first, last = fault["first"], min(fault["first"] + each.within, len(each.values) - 1)
            found = explained(each, first, last)
            right = [suspect.channel in fault["origin"] for suspect in found.suspects[:3]]
            plain = each.channels[own_past_ranking(each.values, first, last)[0]] in fault["origin"]
            rows.append((each.system, right[0], any(right), found.stands_out, plain))
    columns = ["system", "first", "three", "stands out", "first without the map"]
    table = pd.DataFrame(rows, columns=columns).groupby("system").mean()
    table.loc["mean"] = table.mean()
    print(table.round(2))
    return table.loc["mean", "first"] >= 0.75


def passing():
    print("| System | Delay | Origin first | Without the map |\n|---|---|---|---|")
    worst = 1
    for name in ("CHAIN", "CALL_TREE"):
        for delay in (0, 1, 3):
            links = getattr(passing_faults, name)
            runs = [passing_fault(np.random.default_rng(seed), links, delay) for seed in SEEDS]
            right = np.mean([explain(x, ONSET).suspects[0].channel == f"ch{k}" for x, k in runs])
            plain = np.mean([own_past_ranking(x, ONSET, ROWS)[0] == k for x, k in runs])
            print(f"| {name} | {delay} | {right:.2f} | {plain:.2f} |", flush=True)
            worst = min(worst, right)
    return worst >= 0.9


def quiet():
    rng, shares = np.random.default_rng(SEEDS[0]), {}
    for each in (each for each in scoreboard.labelled() if not each.faults):
        moments = rng.integers(len(each.values) // 10, len(each.values), MOMENTS).tolist()
        shares[each.system] = np.mean([not explained(each, at).stands_out for at in moments])
    print("Nothing stands out:", *(f"{system} {share:.2f}" for system, share in shares.items()))
    return np.mean(list(shares.values())) >= 0.9


def speed():
    x = noise(np.random.default_rng(0), 10_000, 200)
    for source in range(0, 200, 2):
        drive(x, source, source + 1)
    x[9940:, 0] += 20
    explain(x[-500:, :2], 440)

    def seconds(work):
        began = time.process_time()
        work()
        return time.process_time() - began

    ratio = seconds(lambda: explain(x, 9940)) / seconds(lambda: find_links(x))
    print(f"On 200 channels of 10,000 rows, explain takes {ratio:.1f} times as long as find_links.")
    return ratio <= 2


if __name__ == "__main__":
    single_threaded_blas()
    parts = {part.__name__: part for part in (board, passing, quiet, speed)}
    sys.exit(not all([parts[name]() for name in sys.argv[1:] or parts]))  # noqa: C419
