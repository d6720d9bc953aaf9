"""The map with no options: traps, real systems, a building, the live error rate, and its speed.

python -m benchmarks.map [PART ...]; exits with 1 if a figure is missed.
"""

import sys
import time

import numpy as np
import pandas as pd

from benchmarks import building, recordings
from streamgc import find_links
from streamgc.stats.threads import single_threaded_blas
from tests.support.signals import drive, noise, pairs, watched
from tests.support.traps import TRAPS

SEEDS = range(7000, 7020)
GRAPHS = ["danube", "elbe-flood", "finance", "netsim", "tclab"]


def traps():
    print("| Signal | Exactly right, of 20 |\n|---|---|")
    passed = 0
    for trap in TRAPS:
        runs = [trap(np.random.default_rng(seed)) for seed in SEEDS]
        maps = [(find_links(x, rate), links) for x, rate, links in runs]
        right = sum(pairs(m.links) == links and not m.same_sample for m, links in maps)
        passed += right >= 17
        print(f"| {trap.__name__.replace('_', ' ')} | {right} |")
    return passed >= len(TRAPS) - 1


def f1(found, truth):
    """A same-sample pair counts as a link, the way that it leans."""
    return scored({(pair.source, pair.target) for pair in found.links + found.same_sample}, truth)


def scored(said, truth):
    return 2 * len(said & truth) / (len(said) + len(truth))


def graph(name):
    """The path of a system's recording, and its true links."""
    home = recordings.folder() / "graphs" / name
    return home / "data.csv", set(map(tuple, pd.read_csv(home / "truth.csv").to_numpy()))


def graphs():
    print("| System | F1 of `links` | F1 at the end of a replay |\n|---|---|---|")
    scores = {}
    for name in [*GRAPHS, "lathe-probe"]:
        path, truth = graph(name)
        live = recordings.replay(path)[1].map
        scores[name] = f1(find_links(pd.read_csv(path)), truth), f1(live, truth)
        print("| {} | {:.2f} | {:.2f} |".format(name, *scores[name]))
    whole, live = np.mean([scores[name] for name in GRAPHS], axis=0)
    print(f"| Mean, without lathe-probe | {whole:.2f} | {live:.2f} |")
    for path in ["gas_furnace/gas-furnace.csv", "rivers/rivers_daily.csv"]:
        print(*find_links(pd.read_csv(recordings.folder() / path)).links, sep="; ")
    pair = np.loadtxt(recordings.folder() / "tuebingen/pair0069.txt")
    print(*find_links(pair, 1 / 300, channels=["inside", "outside"]).links, sep="; ")
    return whole >= 0.55 and abs(whole - live) <= 0.1


def buildings():
    print("| Seed | Right in sign and delay, of 4 | False links | Incidents |\n|---|---|---|---|")
    good = True
    for seed in SEEDS[:3]:
        snapshot = building.replayed(seed)
        found = {(link.source, link.target): link for link in snapshot.map.links}
        right = sum(
            pair in found and found[pair].sign == sign and 0.5 <= found[pair].delay / delay <= 2
            for pair, (sign, delay) in building.LINKS.items()
        )
        false = len(found.keys() - building.LINKS.keys())
        print(f"| {seed} | {right} | {false} | {snapshot.incident_count} |")
        good &= right == 4 and false <= 2 and snapshot.incident_count <= 1
    return good


def live():
    rows, runs = 20_000, 30
    eeg = pd.read_csv(recordings.folder() / "eeg_michigan/eeg_21ch_100hz.csv").to_numpy()[:33_000]

    def shifted(rng):
        columns = rng.choice(eeg.shape[1], 4, replace=False)
        start = rng.integers(len(eeg))
        return np.column_stack(
            [np.roll(eeg[:, c], start + 8000 * k)[:rows] for k, c in enumerate(columns)]
        )

    signals = {
        "Gaussian": lambda rng: noise(rng, rows, 4, 0.8),
        "Heavy tails": lambda rng: noise(rng, rows, 4, 0.8, freedom=3),
        "Shared bursts": lambda rng: noise(rng, rows, 4) * np.exp(noise(rng, rows, 1, 0.99) / 8),
        "Held for 5 rows": lambda rng: np.repeat(noise(rng, rows // 5, 4, 0.8), 5, axis=0),
        "Random walks": lambda rng: noise(rng, rows, 4, 0).cumsum(axis=0),
        "Real EEG, shifted apart": shifted,
    }
    print(f"| Unlinked signal | Runs of {rows:,} rows with a false link, of {runs} |\n|---|---|")
    total = 0
    for name, make in signals.items():
        false = sum(
            bool(watched(make(np.random.default_rng([7, s])), incidents=False)[0])
            for s in range(runs)
        )
        total += false
        print(f"| {name} | {false} |", flush=True)
    firsts = [
        watched(drive(noise(np.random.default_rng(seed), 700, 4), 0, 1), incidents=False)[0][
            0
        ].sample
        for seed in SEEDS
    ]
    print(f"A link of 0.5 is found after {np.median(firsts):.0f} samples, {max(firsts)} at most.")
    return total <= 0.05 * runs * len(signals) and max(firsts) < 500


def speed():
    def seconds(work):
        times = []
        for _ in range(3):
            began = time.perf_counter()
            work()
            times.append(time.perf_counter() - began)
        return min(times)

    def gram(x):
        lagged = np.hstack([x[8 - lag : -lag] for lag in range(1, 9)])
        return lagged.T @ lagged

    x = noise(np.random.default_rng(0), 100_000, 64)
    for source in range(0, 64, 2):
        drive(x, source, source + 1)
    base, short, long = map(
        seconds, [lambda: gram(x[:10_000]), lambda: find_links(x[:10_000]), lambda: find_links(x)]
    )
    print(f"64 channels, 10,000 rows: {short:.2f} s, {short / base:.1f} times numpy's Z'Z.")
    print(f"Ten times the rows cost {long / short:.1f} times as much.")
    return short <= 20 * base and long <= 10 * short


if __name__ == "__main__":
    single_threaded_blas()
    parts = {part.__name__: part for part in (traps, graphs, buildings, live, speed)}
    sys.exit(not all([parts[name]() for name in sys.argv[1:] or parts]))  # noqa: C419
