"""What each rule of the map earns: the public systems, plants and traps without it.

python -m benchmarks.map_rules [WORD ...], for all rules or those with one of the words.
"""

import sys
from contextlib import ExitStack, contextmanager
from functools import cache
from unittest.mock import patch

import numpy as np

from benchmarks.graphs import arrows, precision_and_f1, systems
from streamgc import find_links
from streamgc.links import constants, evidence, finding, fitting, lagged, shared, structure
from streamgc.links.bends import Bends
from streamgc.links.pruning import Pruning
from streamgc.stats.threads import single_threaded_blas
from tests.support.plants import PLANTS
from tests.support.signals import noise, pairs
from tests.support.traps import TRAPS

RULE_SEED = 8000
UNLINKED_RUNS = 200


def _never(*_):
    return False


# Each rule is turned off by other values of constants, or by a stand-in for a function.
EARLY_RULES = {
    "Shared shifts": [(shared, "largest_shifts", lambda *_: [])],
    "Pure cycles": [(shared, "_cycle", lambda *_, **__: [])],
    "Hidden factors": {"MOST_FACTORS": 0},
    "Clipped errors": {"CLIP": 1e9},
    "Weights by recent errors": {"CALM_WEIGHT": 1e9},
    "A switch's single lags": {"SWITCH_LAGS": constants.SINGLE_LAGS},
    "Distant lags": {"DISTANT_SOURCES": 0},
    "Curves": [(Bends, "offer", lambda *_: [])],
    "The floor for curves": {"CURVE_SHARE": 0, "FURTHER_CURVE_SHARE": 0, "LEAST_BEND": 0},
    "Relief for strong links": {"MOST_RELIEF": 1},
    "Steps as experiments": [(lagged, "step_counts", lambda _: {})],
    "Without the best stretch": [(evidence, "_best_stretch", lambda _: slice(0, 0))],
    "The allowance for drift": {"DRIFT_ALLOWANCE": 0},
    "The step-up": {"MOST_STEP_UP": 1},
}
LATE_RULES = {
    "Close pairs under a factor": {"CLOSE": 0},
    "The whole graph's order": [
        (fitting, "find_structure", lambda _, *a: structure.by_lean(*a[:2]))
    ],
    "A one-way link's direction": {"ONE_WAY": 0},
    "Proxies of a curve": [(structure, "_past_proxies", lambda found, *_: found)],
    "Explained by a pair": [(structure, "_is_explained", _never)],
    "Seen between reports": [(Pruning, "sees_between_reports", _never)],
    "The least strength": [(Pruning, "is_faint", _never)],
    "Echoes of the reverse": [(Pruning, "echoes_its_reverse", _never)],
    "Opposed reverses": {"OF_OPPOSED": constants.OF_REVERSE},
    "Leaks": [(Pruning, "leaks", _never)],
    "Within a sample": [(Pruning, "acts_within_a_sample", _never)],
}
"""These come after the lagged parents, which are then not fitted again."""


@contextmanager
def without(rule):
    if isinstance(rule, dict):
        modules = [m for name, m in sys.modules.items() if name.startswith("streamgc.links.")]
        rule = [(m, name, rule[name]) for m in modules for name in rule if hasattr(m, name)]
    with ExitStack() as stack:
        for change in rule:
            stack.enter_context(patch.object(*change))
        yield


class Case:
    """Keeps the steps of its first fit that a rule cannot change."""

    def __init__(self, data, rate=None, truth=None):
        self.data, self.rate, self.truth, self._kept = data, rate, truth, {}

    def fit(self, late):
        steps = [(finding, "prepare"), *[(fitting, "find_lagged")] * late]
        with without(
            [(module, name, self._keeping(getattr(module, name))) for module, name in steps]
        ):
            return find_links(self.data, self.rate)

    def _keeping(self, step):
        def kept(*args, **kwargs):
            if step not in self._kept:
                self._kept[step] = step(*args, **kwargs)
            return self._kept[step]

        return kept


@cache
def _cases():
    def unlinked(rng):
        steps = np.cumsum(rng.random(150) < 0.02) % 2 + 0.01 * rng.standard_normal(150)
        walks, tails = noise(rng, 150, 2, 0.5).cumsum(axis=0), noise(rng, 150, 2, freedom=2.5)
        if rng.random() < 0.25:  # One burst, which two channels happen to feel a row apart.
            tails[70:78, 0] += (burst := 10 * rng.standard_normal(8))
            tails[71:79, 1] += burst
        return rng.permutation(np.c_[steps, walks, tails], axis=1)[:, : rng.integers(2, 6)]

    return (
        [(system, Case(system.table)) for system in systems()],
        [Case(*plant(np.random.default_rng(RULE_SEED))) for plant in PLANTS],
        [Case(*trap(np.random.default_rng(RULE_SEED))) for trap in TRAPS],
        [Case(unlinked(np.random.default_rng([RULE_SEED, run]))) for run in range(UNLINKED_RUNS)],
    )


def _row(name, late):
    public, plants, traps, unlinked = _cases()
    precision, f1 = np.mean([system.score(arrows(case.fit(late))) for system, case in public], 0)
    maps = [(case.fit(late), case.truth) for case in plants]
    made = np.mean(
        [precision_and_f1(pairs(m.links + m.same_sample), truth)[1] for m, truth in maps]
    )
    maps = [(case.fit(late), case.truth) for case in traps]
    right = sum(pairs(m.links) == truth and not m.same_sample for m, truth in maps)
    false = sum(bool(case.fit(late).links) for case in unlinked)
    print(f"| {name} | {f1:.3f} | {precision:.3f} | {made:.3f} | {right} | {false} |", flush=True)


if __name__ == "__main__":
    single_threaded_blas()
    print(
        f"| Without | F1 | Precision | Plants' F1 | Traps, of {len(TRAPS)} "
        f"| False, of {UNLINKED_RUNS} |\n|---|---|---|---|---|---|"
    )
    _row("Nothing", late=True)
    for name, rule in (LATE_RULES | EARLY_RULES).items():
        if any(word in name for word in sys.argv[1:] or [""]):
            with without(rule):
                _row(name, late=name in LATE_RULES)
