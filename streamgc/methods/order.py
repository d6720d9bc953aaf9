"""Choose the order: the longest lag that any channel's sparse model needs.

The BIC of a full model charges K^2 terms for each lag, and so overlooks one distant link among many
channels. Here each term pays only for itself.
"""

from dataclasses import dataclass

import numpy as np

from streamgc.methods.penalised.lasso_path import lasso_path
from streamgc.methods.penalised.sparse_model import choose, columns, gram_of, price, restricted
from streamgc.methods.preparation.signals import survey
from streamgc.stats.arrays import Bools, Floats, Ints
from streamgc.stats.tolerances import FLAT

_LARGEST = 32
_FEWEST_ROWS = 16
_ROWS = (2048, 16384)
_VALUES = 2**18
_ROUNDS = 4
_SHORTLIST = 12
_LEVEL = 0.05
"""The chance of a false term at lag l is this over l (l + 1), which sums to it over all lags."""


@dataclass(frozen=True)
class OrderChoice:
    """The order, and a phrase that says what was chosen and by what."""

    order: int
    how: str


def choose_order(x: np.ndarray, largest: int | None = None) -> OrderChoice:
    """Choose from the first rows of raw `x` (samples, K), in which NaN means missing.

    `largest` bounds the search. By default it is 32, or a fifth of the rows if that is less.
    """
    x = np.asarray(x)
    x, present = _prepared(np.hstack([x.real, x.imag]) if np.iscomplexobj(x) else x)
    if len(x) < _FEWEST_ROWS or not x.shape[1]:
        return OrderChoice(1, "order 1 stands in, as too few values vary to choose by")
    bound = min(_LARGEST, len(x) // 5) if largest is None else max(min(largest, len(x) // 2), 1)
    channels = x.shape[1]
    models: list[Ints] = [np.empty(0, dtype=np.int64) for _ in range(channels)]
    residuals = np.zeros((len(x) - bound, channels))
    # A filled-in value just before a row was made from that row.
    usable = present[bound:] & present[bound - 1 : -1]
    searching = np.flatnonzero(usable.sum(axis=0) >= _FEWEST_ROWS // 2)
    shortlists: Ints = np.empty((len(searching), 0), dtype=np.int64)
    for turn in range(_ROUNDS + 1):
        if turn:
            shortlists = _shortlists(x, residuals[:, searching], bound)
        changed = []
        for target, shortlist in zip(searching.tolist(), shortlists, strict=True):
            rows = np.flatnonzero(usable[:, target])
            candidates = np.r_[models[target], shortlist, target + channels * np.arange(bound)]
            terms, residuals[rows, target] = _fit(x, rows + bound, target, np.unique(candidates))
            changed.append(not turn or not np.array_equal(terms, models[target]))
            models[target] = terms
        searching = searching[np.array(changed, dtype=bool)]

    every, searched = np.concatenate(models), f"up to {bound} in the first {len(x)} samples"
    if not len(every):
        return OrderChoice(1, f"order 1 stands in, as the lasso found no useful lag {searched}")
    order = int(every.max()) // channels + 1
    how = f"order {order} is the longest useful lag that the lasso found {searched}"
    return OrderChoice(order, how + ("; longer ones may matter too" if order == bound else ""))


def _prepared(x: np.ndarray) -> tuple[Floats, Bools]:
    """The first rows of the channels that vary, standardised and with gaps bridged; and no gaps."""
    if not x.size:
        return np.empty((0, 0)), np.empty((0, 0), dtype=bool)
    signals = survey(x[: np.clip(_VALUES // x.shape[1], *_ROWS)])
    values = signals.whole[:, (signals.scale > 0) & (signals.varied >= 3)].copy()
    present, time = ~np.isnan(values), np.arange(len(values))
    for k in np.flatnonzero(~present.all(axis=0)):
        values[:, k] = np.interp(time, time[present[:, k]], values[present[:, k], k])
    return values, present


def _shortlists(x: Floats, residuals: Floats, bound: int) -> Ints:
    """(targets, terms) those most like each residual, in level or, for smooth sources, in step."""
    steps, found = np.diff(x, axis=0, prepend=x[:1]), []
    for values in (x, steps / np.maximum(steps.std(axis=0), FLAT)):
        single, left = values.astype(np.float32), residuals.T.astype(np.float32)
        likeness = np.hstack([left @ single[bound - lag : -lag] for lag in range(1, bound + 1)])
        found.append(np.argsort(-np.abs(likeness), axis=1)[:, :_SHORTLIST])
    earlier = found[1] + x.shape[1]  # A step is made of two lags.
    return np.hstack([*found, np.where(earlier < bound * x.shape[1], earlier, found[1])])


def _fit(x: Floats, rows: Ints, target: int, candidates: Ints) -> tuple[Ints, Floats]:
    """The terms worth their price, and the residual."""
    channels = x.shape[1]
    lags, sources = candidates // channels + 1, candidates % channels
    levels = _LEVEL / (channels * lags * (lags + 1))
    prices = price(levels, len(rows))
    design, y = columns(x, rows, candidates), x[rows, target] - x[rows, target].mean()
    gram = gram_of(design, y)
    kept = choose(lasso_path, gram, 0, sources, prices).terms
    if (sources[kept] != target).any():
        # Another channel is also the best of K, which its lags pay for once, between them.
        extra = (price(levels / channels, len(rows)) - prices) * (sources != target)
        prices = prices[kept] + extra[kept] / np.bincount(sources[kept])[sources[kept]]
        kept = kept[choose(lasso_path, restricted(gram, 0, kept), 0, sources[kept], prices).terms]
    fitted = np.linalg.solve(gram.xx[np.ix_(kept, kept)], gram.xy[0, kept])
    return candidates[kept], y - design[:, kept] @ fitted
