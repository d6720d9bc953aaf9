"""How links develop after a stimulus: one fit on all trials for each place of a sliding window."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from streamgc.arguments import check_share
from streamgc.errors import InputError, import_extra
from streamgc.ingest.options.base import in_samples, parse_length
from streamgc.methods.analysis import analyze
from streamgc.methods.problem import Progress
from streamgc.stats.arrays import Bools, Floats, Ints
from streamgc.stats.diagnostic import Diagnostic, with_notes
from streamgc.stats.network import LINKS_PRINTED, Network
from streamgc.tables.inputs import as_table
from streamgc.tables.table import Table, Trials


@dataclass(frozen=True, eq=False, repr=False)
class TimeCourse:
    """The networks of a window that slides along the trial.

    Attributes:
        starts: (windows,) each window's first sample in the trial.
        window: its length in samples.
        times: (windows,) its middle, in seconds from the stimulus; in samples without a rate.
        networks: its fit.
        warnings: what may mislead the fits.

    Examples:
        >>> import numpy as np
        >>> from streamgc import time_course
        >>> x = np.random.default_rng(0).standard_normal((40, 100, 2))
        >>> x[:, 50:, 1] += 0.8 * x[:, 49:-1, 0]
        >>> time_course(x, window=25, step=25).strength.shape
        (4, 2, 2)
    """

    starts: Ints
    window: int
    times: Floats
    networks: tuple[Network, ...]
    rate: float | None = None
    warnings: tuple[Diagnostic, ...] = ()

    @property
    def channels(self) -> tuple[str, ...]:
        return self.networks[0].channels

    @property
    def strength(self) -> Floats:
        """(windows, source, target) the causality index."""
        return np.array([network.strength for network in self.networks])

    @property
    def significant(self) -> Bools:
        """(windows, source, target) the verdicts, at one level for the whole course."""
        return np.array([network.significant for network in self.networks])

    def to_dataframe(self) -> Any:
        """A pandas DataFrame with a row for every window and ordered pair."""
        pandas = import_extra("pandas", extra="frames", purpose="TimeCourse.to_dataframe")
        frames = [network.to_dataframe() for network in self.networks]
        table = pandas.concat(frames, keys=self.times, names=["time"])
        return table.reset_index("time").reset_index(drop=True)

    def summary(self) -> list[str]:
        """A line for each link, strongest first: when it is there, and when at its strongest."""
        significant, names = self.significant, self.channels
        strength = np.where(significant, self.strength, 0)
        pairs = np.argwhere(significant.any(axis=0)).tolist()
        lines = [
            f"{len(pairs)} link{'s' * (len(pairs) != 1)} in {len(self.times)} windows of "
            f"{self.window} samples, centred from {self._span(0, len(self.times) - 1)}"
        ]
        for i, j in sorted(pairs, key=lambda pair: -strength[:, pair[0], pair[1]].max())[
            :LINKS_PRINTED
        ]:
            runs = np.flatnonzero(np.diff(significant[:, i, j], prepend=False, append=False))
            spans = ", ".join(self._span(first, stop - 1) for first, stop in runs.reshape(-1, 2))
            peak = int(strength[:, i, j].argmax())
            lines.append(
                f"  {names[i]} -> {names[j]}: {spans}; "
                f"strongest at {self._span(peak, peak)} ({strength[peak, i, j]:.3f})"
            )
        if len(pairs) > LINKS_PRINTED:
            lines.append(f"  and {len(pairs) - LINKS_PRINTED} weaker")
        return lines

    def _span(self, first: int, last: int) -> str:
        digits = max(math.ceil(math.log10(2 * self.rate)), 0) if self.rate else 1
        ends = " to ".join(f"{round(self.times[at], digits):.12g}" for at in sorted({first, last}))
        return f"{ends} s" if self.rate else f"sample {ends}"

    def __repr__(self) -> str:
        return f"<TimeCourse: {self.summary()[0]}>"

    def __str__(self) -> str:
        return with_notes(self.summary(), self.warnings)


def time_course(
    x: Any,
    window: int | str,
    step: int | str | None = None,
    *,
    order: int | Literal["auto"] = 5,
    alpha: float = 0.05,
    channels: Sequence[str] | None = None,
    rate: float | None = None,
    trial: str | None = None,
    keep_evoked: bool = False,
    filter: str | Sequence[str] | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> TimeCourse:
    """Slide a window along the trial, and fit all trials together at each of its places.

    Args:
        x: trials, as `analyze` takes them. Levels and the mean response go once, for all windows.
        window: its length, in samples or as a duration such as "200ms".
        step: from one window to the next. Default: half a window.
        order: the largest lag; "auto" chooses one for all windows.
        alpha: the error rate of the whole course. Each window has an equal share.
        options: the other arguments of `analyze`, such as `method` and `bands`.

    Examples:
        >>> import numpy as np
        >>> from streamgc import time_course
        >>> x = np.random.default_rng(0).standard_normal((40, 100, 2))
        >>> x[:, 50:, 1] += 0.8 * x[:, 49:-1, 0]  # The link is there in the second half.
        >>> time_course(x, window=25, step=25).significant[:, 0, 1].tolist()
        [False, False, True, True]
    """
    alpha = check_share("alpha", alpha)
    table = as_table(x, channels, rate, trial=trial, keep_evoked=keep_evoked, filter=filter)
    if (trials := table.trials) is None:
        raise InputError(
            "A window that slides along the trial needs trials, and this is one series. "
            "'streamgc replay' slides one along a whole recording."
        )
    size = _samples(window, table.rate, "window")
    stride = max(size // 2, 1) if step is None else _samples(step, table.rate, "step")
    # Where only the longest trials reach, a fit would rest on too few.
    counts = np.bincount(trials.place[trials.place >= 0])
    first, last = np.flatnonzero(2 * counts >= counts.max())[[0, -1]]
    if size > last + 1 - first:
        raise InputError(
            f"The window has {size} samples, and the trials {last + 1 - first}. Shorten it."
        )
    whole = analyze(table, order=order, alpha=alpha, **options)
    if size <= whole.order:
        raise InputError(f"The window must be longer than the order, {whole.order} samples.")
    starts, networks = np.arange(first, last + 2 - size, stride), []
    options |= {"order": whole.order, "alpha": alpha / len(starts), "diagnose": False}
    for start in starts.tolist():
        networks.append(analyze(_window(table, trials, start, size), **options))
        if progress:
            progress(len(networks), len(starts))
    middles = starts + (size - 1) / 2
    times = trials.start + middles / table.rate if table.rate else middles
    return TimeCourse(starts, size, times, tuple(networks), table.rate, whole.warnings)


def _samples(length: int | str, rate: float | None, name: str) -> int:
    try:
        parsed = parse_length(length)
    except ValueError as error:
        raise InputError(f"{name}: {error}.") from None
    return in_samples(parsed, rate, name)


def _window(table: Table, trials: Trials, start: int, size: int) -> Table:
    """Those places of every trial, still with a gap between trials."""
    kept = ((trials.place >= start) & (trials.place < start + size)) | (trials.place < 0)
    inside = Trials(trials.number[kept], trials.place[kept], trials.start)
    gaps = int((inside.place < 0).sum())
    return Table(table.values[kept], table.names, table.rate, gaps=gaps, trials=inside)
