"""The least-squares window methods, through `analyze`, against their peers."""

import logging
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec

import numpy as np

from benchmarks.speed.comparison import Comparison, best_time
from streamgc import analyze
from streamgc.stats.arrays import Bools, Floats
from streamgc.stats.fdr import discoveries
from streamgc.systems import score, simulate

ORDER = 5
_REPEATS = 50


def compare() -> list[Comparison]:
    """Every row whose peer is installed."""
    rows = [_against_numpy("mbts", 1, 2), _against_numpy("mbts-refined", 1 / 3, 1)]
    peers: dict[str, Callable[[], Comparison]] = {
        "tigramite": _against_pcmci,
        "statsmodels": _against_statsmodels,
        "widestats": _against_widestats,
    }
    for package, row in peers.items():
        if find_spec(package):
            rows.append(row())
        else:
            logging.getLogger("streamgc").warning("Skipping %s, which is not installed.", package)
    return rows


def _ring(channels: int) -> Floats:
    """1,000 samples in which each channel remembers itself and drives the next."""
    x = np.random.default_rng(0).standard_normal((1100, channels))
    for t in range(2, len(x)):
        x[t] += 0.4 * x[t - 1] + 0.3 * np.roll(x[t - 2], 1)
    return x[100:]


def _design(x: Floats) -> Floats:
    return np.hstack([x[ORDER - lag : -lag] for lag in range(1, ORDER + 1)])


def _gram(x: Floats) -> Floats:
    z = _design(x)
    return z.T @ z


def _ours(x: Floats, method: str) -> float:
    analyze(x, method, ORDER)
    return best_time(partial(analyze, x, method, ORDER), _REPEATS)


def _against_numpy(method: str, floor: float, aim: float) -> Comparison:
    x = _ring(64)
    network, z = analyze(x, method, ORDER), _design(x)
    assert network.coefficients is not None
    for target in range(64):
        chosen = network.selected[:, target].T.ravel()
        terms = z[:, chosen] - z[:, chosen].mean(axis=0)
        expected = np.linalg.lstsq(terms, x[ORDER:, target])[0]
        found = network.coefficients[:, target].T.ravel()[chosen]
        np.testing.assert_allclose(found, expected, rtol=1e-8)
    return Comparison(
        f"`{method}`, 64 channels, 1,000 samples, order 5",
        "numpy building the lagged matrix Z and one Z'Z",
        _ours(x, method),
        best_time(partial(_gram, x), _REPEATS),
        "coefficients equal least squares on Z to 1e-8",
        floor,
        aim,
    )


def _on_s3(
    peer: str, links_of: Callable[[Floats], Bools], floor: float | None, aim: float | None
) -> Comparison:
    run, found = simulate("S3", 500, seed=0), []
    seconds = best_time(lambda: found.append(links_of(run.data)), 1)
    ours = score(analyze(run.data, "mbts-refined", ORDER).significant, run.links).mcc
    theirs = score(found[0], run.links).mcc
    if ours < theirs - 0.05:
        raise AssertionError(f"mbts-refined has MCC {ours:.2f}, and {peer} has {theirs:.2f}")
    return Comparison(
        "`mbts-refined`, S3, 500 samples, order 5",
        peer,
        _ours(run.data, "mbts-refined"),
        seconds,
        f"MCC against the true links {ours:.2f}; theirs {theirs:.2f}",
        floor,
        aim,
    )


def _against_pcmci() -> Comparison:
    from tigramite.data_processing import DataFrame
    from tigramite.independence_tests.parcorr import ParCorr
    from tigramite.pcmci import PCMCI

    def links_of(x: Floats) -> Bools:
        search = PCMCI(DataFrame(x), ParCorr())
        result = search.run_pcmci(tau_min=1, tau_max=ORDER, pc_alpha=0.2, fdr_method="fdr_bh")
        return (result["p_matrix"][:, :, 1:] <= 0.05).any(axis=2) & ~np.eye(x.shape[1], dtype=bool)

    return _on_s3("tigramite PCMCI (ParCorr)", links_of, 3000, 10000)


def _against_statsmodels() -> Comparison:
    from statsmodels.tsa.api import VAR

    def links_of(x: Floats) -> Bools:
        model, p_value = VAR(x).fit(ORDER), np.ones((x.shape[1],) * 2)
        for source, target in np.argwhere(~np.eye(x.shape[1], dtype=bool)).tolist():
            p_value[source, target] = model.test_causality(target, source).pvalue
        return discoveries(p_value, 0.05)

    return _on_s3("statsmodels VAR with all pair tests", links_of, None, None)


def _against_widestats() -> Comparison:
    import torch
    import widestats

    torch.set_num_threads(1)
    x, pairs = _ring(300), ~np.eye(300, dtype=bool)
    theirs = partial(widestats.granger, x, lag=ORDER, device="cpu")
    expected = theirs().p_value[pairs]
    np.testing.assert_allclose(analyze(x, "pairwise", ORDER).p_value[pairs], expected, rtol=1e-6)
    return Comparison(
        "`pairwise`, 300 channels, 1,000 samples, order 5",
        "widestats on the CPU",
        _ours(x, "pairwise"),
        best_time(theirs),
        "all 89,700 p-values to 1e-6",
        4,
        10,
    )
