"""The public systems with known graphs, how a map is scored on them, and the map's peers."""

import csv
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betainc
from scipy.stats import f as fisher

from benchmarks import recordings
from streamgc.batch.playback import open_playback
from streamgc.batch.whole import read_whole
from streamgc.tables.inputs import Table, as_table

VAR_ORDER = 3
PCMCI_ROWS = 3000
PCMCI_SETTINGS = {"tau_max": 2, "pc_alpha": 0.01, "max_conds_dim": 3}
"""Modest, since it takes minutes even so."""
CHEAPER = {"finance": {"max_conds_dim": 2, "contemp_collider_rule": "none"}}
"""Its hidden factors keep every pair in play, and otherwise it had not ended in 12 minutes."""


class System(NamedTuple):
    """The pairs that are `undecided` count neither way."""

    name: str
    path: Path
    table: Table
    truth: set
    undecided: set

    def score(self, said):
        return precision_and_f1(said - self.undecided, self.truth)


def precision_and_f1(said, truth):
    right = len(said & truth)
    return right / max(len(said), 1), 2 * right / (len(said) + len(truth))


def arrows(found):
    """A same-sample pair counts as a link, the way that it leans."""
    return {(edge.source, edge.target) for edge in found.links + found.same_sample}


def _pairs_in(path):
    rows = csv.reader(path.read_text().splitlines()[1:]) if path.exists() else []
    return set(map(tuple, rows))


@cache
def system(name):
    home = recordings.folder() / "graphs" / name
    with open_playback([path := next(home.glob("data.csv*"))], {}) as playback:
        table = as_table(read_whole(playback).table, None, None)
    return System(name, path, table, _pairs_in(home / "truth.csv"), _pairs_in(home / "open.csv"))


def systems():
    return [system(home.name) for home in sorted((recordings.folder() / "graphs").iterdir())]


def _for_peer(peer, table, rows=None):
    """A peer gets each missing value filled with the one before, and no constant channel."""
    frame = pd.DataFrame(table.values, columns=list(table.names)).dropna(how="all")
    frame = frame.ffill().bfill().iloc[:rows]
    frame = frame.loc[:, frame.std() > 0]
    found = peer(((frame - frame.mean()) / frame.std()).to_numpy(float))
    return {(frame.columns[i], frame.columns[j]) for i, j in np.argwhere(found) if i != j}


def _var_test(x):
    """Conditional Granger F tests, with Bonferroni's correction to 0.05."""
    order, channels = VAR_ORDER, x.shape[1]
    lagged = [x[order - lag : -lag, k] for k in range(channels) for lag in range(1, order + 1)]
    design, y = np.column_stack([*lagged, np.ones(len(x) - order)]), x[order:]
    inverse = np.linalg.pinv(design.T @ design, hermitian=True)
    weights, freedom = inverse @ design.T @ y, len(y) - design.shape[1]
    noise = ((y - design @ weights) ** 2).sum(axis=0) / freedom
    own = [slice(k * order, (k + 1) * order) for k in range(channels)]
    gains = np.array(
        [(weights[s] * (np.linalg.pinv(inverse[s, s]) @ weights[s])).sum(0) for s in own]
    )
    return fisher.sf(gains / order / noise, order, freedom) < 0.05 / channels / (channels - 1)


def var_test(table):
    return _for_peer(_var_test, table)


def _from_correlations(x):
    """tigramite's ParCorr, from one matrix. It gives the same graphs, some fifty times sooner."""
    from tigramite.independence_tests.parcorr import ParCorr

    cut, channels = 2 * PCMCI_SETTINGS["tau_max"], x.shape[1]
    lagged = np.hstack([x[cut - lag : len(x) - lag] for lag in range(cut + 1)])
    lagged = (lagged - lagged.mean(axis=0)) / (lagged.std(axis=0) + 1e-300)
    matrix = lagged.T @ lagged / len(lagged) + 1e-12 * np.eye(lagged.shape[1])

    class Quick(ParCorr):
        def run_test(self, X, Y, Z=(), alpha_or_thres=None, **_):
            places = list(dict.fromkeys(k - lag * channels for k, lag in [*X, *Y, *Z]))
            inverse = np.linalg.inv(matrix.take(places, 0).take(places, 1))
            r = -inverse[0, 1] / np.sqrt(inverse[0, 0] * inverse[1, 1])
            chance = betainc((len(lagged) - len(places)) / 2, 0.5, max(1 - r * r, 0))
            return (r, chance) if alpha_or_thres is None else (r, chance, chance <= alpha_or_thres)

    return Quick()


def pcmci_plus(x, quick=False, **settings):
    from tigramite.data_processing import DataFrame
    from tigramite.independence_tests.parcorr import ParCorr
    from tigramite.pcmci import PCMCI

    test = _from_correlations(x) if quick else ParCorr()
    found = PCMCI(DataFrame(x), test).run_pcmciplus(**PCMCI_SETTINGS | settings)["graph"]
    # A pair that it leaves without a direction counts one way, as a same-sample pair does.
    return (found == "-->").any(axis=2) | np.triu(np.isin(found[:, :, 0], ["o-o", "x-x"]))


def pcmci_plus_on(system):
    """None without tigramite."""
    if not find_spec("tigramite"):
        return None
    peer = partial(pcmci_plus, quick=True, **CHEAPER.get(system.name, {}))
    return _for_peer(peer, system.table, PCMCI_ROWS)
