"""`find_links` beside PCMCI+ and VARLiNGAM on systems with known graphs, with F1 next to time."""

import logging
import os
import warnings
from collections.abc import Iterator
from importlib.util import find_spec

import numpy as np

from benchmarks.graphs import arrows, pcmci_plus, system
from benchmarks.speed.comparison import Comparison, best_time
from streamgc import find_links

SYSTEMS = ["tclab", "netsim"]
"""The larger ones take the peers many minutes each."""
ORDER = 3


def _var_lingam(x):
    from lingam import VARLiNGAM

    with warnings.catch_warnings(action="ignore"):
        model = VARLiNGAM(lags=ORDER, random_state=0).fit((x - x.mean(axis=0)) / x.std(axis=0))
    return (np.abs(model.adjacency_matrices_) > 0).any(axis=0).T


PEERS = {"tigramite": ("tigramite PCMCI+", pcmci_plus), "lingam": ("VARLiNGAM", _var_lingam)}


def compare() -> Iterator[Comparison]:
    log = logging.getLogger("streamgc")
    if "STREAMGC_TEST_DATA" not in os.environ:
        log.warning("Skipping the map: set STREAMGC_TEST_DATA to the public recordings.")
        return
    for package, (name, peer) in PEERS.items():
        if not find_spec(package):
            log.warning("Skipping %s, which is not installed.", package)
            continue
        peer(np.random.default_rng(0).laplace(size=(200, 2)))  # Its imports are not timed.
        yield from (_beside(system(own), name, peer) for own in SYSTEMS)


def _beside(known, name, peer) -> Comparison:
    x, names, answers = np.array(known.table.values, float), known.table.names, []
    _, ours = known.score(arrows(find_links(known.table)))
    seconds = best_time(lambda: answers.append(peer(x)), repeats=1)
    _, theirs = known.score({(names[i], names[j]) for i, j in np.argwhere(answers[0]) if i != j})
    agreement = f"F1 {ours:.2f} against {theirs:.2f}"
    return Comparison(
        f"The map of {known.name}", name, best_time(lambda: find_links(x)), seconds, agreement
    )
