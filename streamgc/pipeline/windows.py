"""Window fits as self-contained jobs, which any executor can run."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from streamgc.channels.stated import Stated
from streamgc.config.options import EngineOptions, FitOptions, MethodSettings
from streamgc.errors import InputError
from streamgc.ingest.options.base import in_samples
from streamgc.methods.analysis import analyze, rows_needed
from streamgc.stats.arrays import Floats
from streamgc.stats.bands import parse_bands
from streamgc.stats.network import Network

DEFAULT_WINDOW = 500
MAX_WINDOW_VALUES = 2**27


def fit_arguments(
    options: FitOptions, method: MethodSettings, order: int | str, rate: float | None
) -> dict[str, Any]:
    """The keywords of `analyze` that these options stand for."""
    return method.options | {
        "method": method.name,
        "order": order,
        "alpha": options.alpha,
        "seed": options.seed,
        "rate": rate,
        "bands": parse_bands(options.bands) or None,
        "reversal_check": options.reversal_check,
        "keep_strays": options.keep_strays,
        "kind": method.options.get("kind", options.kind),
        "as_flags": True,
    }


@dataclass(frozen=True)
class Schedule:
    """When one method is fitted: on `window` samples, every `step`."""

    window: int
    step: int
    arguments: Mapping[str, Any]

    @classmethod
    def of(
        cls,
        options: EngineOptions,
        method: MethodSettings,
        *,
        channels: int,
        order: int,
        rate: float | None,
    ) -> "Schedule":
        needed = rows_needed(method.name, channels, order)
        window = in_samples(
            method.window or options.window or max(DEFAULT_WINDOW, 2 * needed), rate, "window"
        )
        if window < needed:
            raise InputError(
                f"A window of {window} samples is too short: {method.name} needs {needed} for "
                f"{channels} channels at order {order}. Raise --window or lower --order."
            )
        if window * channels > MAX_WINDOW_VALUES:
            raise InputError(
                f"A window of {window:,} samples of {channels} channels is over the limit of "
                f"{MAX_WINDOW_VALUES:,} values. Lower --window, or add --filter decimate:N."
            )
        step = in_samples(method.step or options.step or max(1, window // 2), rate, "step")
        return cls(window, step, fit_arguments(options, method, order, rate))

    def next_end(self, samples: int) -> int:
        """The end of the first window that ends after `samples`."""
        return self.window + max(0, (samples - self.window) // self.step + 1) * self.step


@dataclass(frozen=True, eq=False)
class WindowJob:
    """Samples `start` to `end - 1`, and how to fit them.

    A `repeat` was announced before a restart, and is fitted again only to be shown.
    """

    start: int
    end: int
    time: float | None
    channels: tuple[str, ...]
    values: Floats
    arguments: Mapping[str, Any]
    repeat: bool = False

    @property
    def method(self) -> str:
        return str(self.arguments["method"])


@dataclass(frozen=True)
class WindowFit:
    """A job's network, or why it has none."""

    outcome: Network | str
    seconds: float


def fit_window(
    job: WindowJob,
    progress: Callable[[int, int], None] | None = None,
) -> WindowFit:
    """Fit one window."""
    began = time.perf_counter()
    outcome: Network | str
    if not isinstance(stated := job.arguments.get("kind"), str):  # That is a method's option.
        # Live, a pattern that matches no channel is no error, since the channel may yet come.
        kinds = Stated.of(stated).kinds_of(job.channels)
        stated = {name: kind for name, kind in zip(job.channels, kinds, strict=True) if kind}
    try:
        outcome = analyze(
            job.values,
            channels=job.channels,
            diagnose=False,
            progress=progress,
            **{**job.arguments, "kind": stated},
        )
    except InputError as error:
        outcome = str(error)
    return WindowFit(outcome, time.perf_counter() - began)


def fit_windows(jobs: list[WindowJob]) -> list[WindowFit]:
    """Fit several windows as one task."""
    return [fit_window(job) for job in jobs]
