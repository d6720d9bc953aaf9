"""`find_links` beside PCMCI+ and VARLiNGAM on systems with known graphs, with F1 next to time."""

import logging
import os
import warnings
from collections.abc import Iterator
from importlib.util import find_spec

import numpy as np
import pandas as pd

from benchmarks.map import f1, graph, scored
from benchmarks.speed.comparison import Comparison, best_time
from streamgc import find_links

SYSTEMS = ["tclab", "netsim"]
"""The larger ones take the peers many minutes each."""
ORDER = 3


def _pcmci_plus(x):
    from tigramite.data_processing import DataFrame
    from tigramite.independence_tests.parcorr import ParCorr
    from tigramite.pcmci import PCMCI

    found = PCMCI(DataFrame(x), ParCorr()).run_pcmciplus(tau_max=ORDER, pc_alpha=0.01)["graph"]
    # A pair that it leaves without a direction counts one way, as a same-sample pair does.
    return (found == "-->").any(axis=2) | np.triu(np.isin(found[:, :, 0], ["o-o", "x-x"]))


def _var_lingam(x):
    from lingam import VARLiNGAM

    with warnings.catch_warnings(action="ignore"):
        model = VARLiNGAM(lags=ORDER, random_state=0).fit((x - x.mean(axis=0)) / x.std(axis=0))
    return (np.abs(model.adjacency_matrices_) > 0).any(axis=0).T


PEERS = {"tigramite": ("tigramite PCMCI+", _pcmci_plus), "lingam": ("VARLiNGAM", _var_lingam)}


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
        yield from (_beside(system, name, peer) for system in SYSTEMS)


def _beside(system, name, peer) -> Comparison:
    path, truth = graph(system)
    frame, answers = pd.read_csv(path), []
    x, names = frame.to_numpy(float), list(frame)
    ours = f1(find_links(x, channels=names), truth)
    seconds = best_time(lambda: answers.append(peer(x)), repeats=1)
    theirs = scored({(names[i], names[j]) for i, j in np.argwhere(answers[0]) if i != j}, truth)
    agreement = f"F1 {ours:.2f} against {theirs:.2f}"
    return Comparison(
        f"The map of {system}", name, best_time(lambda: find_links(x)), seconds, agreement
    )
