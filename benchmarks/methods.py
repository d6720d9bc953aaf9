"""Every window method on the same data: accuracy, false links and cost."""

import time

import numpy as np

from streamgc import analyze
from streamgc.methods.registry import METHODS
from streamgc.stats.threads import single_threaded_blas
from streamgc.systems import score, simulate

SAMPLES, ORDER = 400, 5
RUNS, SLOW_RUNS = 200, 10
SLOW = {"surrogate", "pte", "pmime"}


def _mcc_and_seconds(method: str, system: str, runs: int) -> tuple[float, float]:
    scores, seconds = [], []
    for seed in range(runs):
        run, began = simulate(system, SAMPLES, seed=seed), time.process_time()
        found = analyze(run.data, method, ORDER, seed=seed).significant
        seconds.append(time.process_time() - began)
        scores.append(score(found, run.links).mcc)
    return float(np.mean(scores)), float(np.median(seconds))


def main() -> None:
    single_threaded_blas()
    print("| Method | MCC, linear | MCC, nonlinear | Any link in noise | ms, 5 channels | ms, 20 |")
    print("|---|--:|--:|--:|--:|--:|")
    for method in METHODS:
        runs, noise = SLOW_RUNS if method in SLOW else RUNS, np.random.default_rng(0)
        linear, small = _mcc_and_seconds(method, "s1", runs)
        nonlinear, _ = _mcc_and_seconds(method, "s4", runs)
        large = None if method in SLOW else _mcc_and_seconds(method, "s3", 5)[1]
        nulls = (analyze(noise.standard_normal((SAMPLES, 5)), method, ORDER) for _ in range(runs))
        alarms = np.mean([network.significant.any() for network in nulls])
        times = ["-" if s is None else f"{float(f'{1e3 * s:.2g}'):,g}" for s in (small, large)]
        cells = [f"`{method}`", f"{linear:.2f}", f"{nonlinear:.2f}", f"{alarms:.0%}", *times]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
