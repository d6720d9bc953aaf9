"""Error rates with trials and panels. Run with `python -m benchmarks.trials [RUNS]`."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from streamgc import analyze, compare, find_links
from tests.support.trials import LINK, pairs, trials

RUNS = 1000
CASES: dict[str, dict[str, Any]] = {
    "60 trials of 100 samples, an evoked response, one link of 0.3": {"evoked": 4},
    "30 units of 100 samples at their own levels, no link": {"count": 30, "link": 0, "levels": 5},
    "The same, of 50 samples": {"count": 30, "length": 50, "link": 0, "levels": 5},
    "The same, of 20 samples": {"count": 30, "length": 20, "link": 0, "levels": 5},
    "The same, of 50 samples with a pole at 0.95": {
        "count": 30,
        "length": 50,
        "link": 0,
        "levels": 5,
        "pole": 0.95,
    },
}
CONDITIONS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "30 and 30 trials that differ only in their evoked response": (
        {"count": 30},
        {"count": 30, "evoked": 3},
    ),
    "30 and 30, a link of 0.2 against 0.3": ({"count": 30, "link": 0.2}, {"count": 30}),
    "80 and 10, no link against one of 1": ({"count": 80, "link": 0}, {"count": 10, "link": 1}),
    "30 of 30 samples and 30 of 200, the same link": (
        {"count": 30, "length": 30},
        {"count": 30, "length": 200},
    ),
}


def rates(find: Callable[[int], set[tuple[str, str]]], linked: bool, runs: int) -> str:
    """How often the true link is found, and how often a false one."""
    found = [find(seed) for seed in range(runs)]
    hits = f"{np.mean([each >= LINK for each in found]):.0%}" if linked else "-"
    return f"{hits} | {np.mean([bool(each - LINK if linked else each) for each in found]):.1%}"


def main() -> None:
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else RUNS
    print(
        "| Data | `analyze`: found | false | `find_links`: found | false |\n|---|---|---|---|---|"
    )
    for title, case in CASES.items():
        cells = [
            rates(lambda seed, f=fit, c=case: pairs(f(trials(seed, **c))), "link" not in case, runs)
            for fit in (analyze, find_links)
        ]
        print(f"| {title} | {' | '.join(cells)} |", flush=True)
    print("\n| Conditions | Found | False |\n|---|---|---|")
    for title, (one, other) in CONDITIONS.items():

        def differing(seed: int, one: Any = one, other: Any = other) -> set[tuple[str, str]]:
            found = compare(
                trials(2 * seed, **one), trials(2 * seed + 1, **other), permutations=199
            )
            return {(each.source, each.target) for each in found.differences}

        print(
            f"| {title} | {rates(differing, one.get('link') != other.get('link'), runs)} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
