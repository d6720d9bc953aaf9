"""The map with no options: traps, plants, public systems, a building, its error rate and speed.

python -m benchmarks.map [PART ...]; exits with 1 if a figure is missed.
"""

import sys
import time

import numpy as np
import pandas as pd

from benchmarks import building, recordings
from benchmarks.graphs import arrows, pcmci_plus_on, precision_and_f1, systems, var_test
from streamgc import find_links
from streamgc.stats.threads import single_threaded_blas
from tests.support.plants import PLANTS
from tests.support.signals import drive, noise, pairs, watched
from tests.support.traps import TRAPS

SEEDS = range(7000, 7020)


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


def plants():
    print("| Plant | Precision | F1 |\n|---|---|---|")
    scores = []
    for plant in PLANTS:
        runs = [plant(np.random.default_rng(seed)) for seed in SEEDS[:5]]
        maps = [(find_links(x, rate), links) for x, rate, links in runs]
        own = [precision_and_f1(pairs(m.links + m.same_sample), links) for m, links in maps]
        scores.append(np.mean(own, axis=0))
        print("| {} | {:.2f} | {:.2f} |".format(plant.__name__.replace("_", " "), *scores[-1]))
    print("| Mean | {:.2f} | {:.2f} |".format(*np.mean(scores, axis=0)))
    return np.mean(scores, axis=0)[1] >= 0.85


def graphs():
    print(
        "| System | Channels | `links` | A replay's end | PCMCI+ | VAR test |"
        + "\n|---"
        + "|---" * 5
        + "|"
    )
    scores, sure = [], {True: [], False: []}
    for system in systems():
        whole, live = (
            find_links(system.table),
            recordings.replay(system.path, incidents=False)[1].map,
        )
        said = [arrows(whole), arrows(live), pcmci_plus_on(system), var_test(system.table)]
        scores.append([(np.nan, np.nan) if own is None else system.score(own) for own in said])
        row = " | ".join(f"{f1:.2f}" for _, f1 in scores[-1])
        print(f"| {system.name} | {len(whole.channels)} | {row} |", flush=True)
        for pair in whole.same_sample:
            if {(pair.source, pair.target), (pair.target, pair.source)} & system.truth:
                sure[pair.directed].append((pair.source, pair.target) in system.truth)
    precisions, f1s = np.mean(scores, axis=0).T
    for name, means in {"Mean F1": f1s, "Mean precision": precisions}.items():
        print(f"| {name} | | {' | '.join(f'{mean:.2f}' for mean in means)} |")
    for directed, right in sure.items():
        kind = "with" if directed else "without"
        print(f"Of {len(right)} true pairs {kind} an arrow, {sum(right)} point the right way.")
    for path in ["gas_furnace/gas-furnace.csv", "rivers/rivers_daily.csv"]:
        print(*find_links(pd.read_csv(recordings.folder() / path)).links, sep="; ")
    pair = np.loadtxt(recordings.folder() / "tuebingen/pair0069.txt")
    print(*find_links(pair, 1 / 300, channels=["inside", "outside"]).links, sep="; ")
    return f1s[0] >= 0.62 and abs(f1s[0] - f1s[1]) <= 0.07


def buildings():
    print(
        "| Seed | Right in sign and delay, of 4 | False links | Needless incidents |"
        "\n|---|---|---|---|"
    )
    good = True
    for seed in SEEDS[:3]:
        snapshot = building.replayed(seed)
        found = {(link.source, link.target): link for link in snapshot.map.links}
        right = sum(
            pair in found and found[pair].sign == sign and 0.5 <= found[pair].delay / delay <= 2
            for pair, (sign, delay) in building.LINKS.items()
        )
        false = len(found.keys() - building.LINKS.keys())
        others = snapshot.incident_count - any(
            incident.suspects[0].kind == "silent" for incident in snapshot.incidents
        )
        print(f"| {seed} | {right} | {false} | {others} |")
        good &= right == 4 and false <= 2 and others <= 1
    return good


def live():
    rows, runs = 20_000, 10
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
    return short <= 10 * base and long <= 10 * short


if __name__ == "__main__":
    single_threaded_blas()
    parts = {part.__name__: part for part in (traps, plants, graphs, buildings, live, speed)}
    sys.exit(not all([parts[name]() for name in sys.argv[1:] or parts]))  # noqa: C419
