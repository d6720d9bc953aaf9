"""Finds, before a stream starts, what would stop it: in its settings, and on this machine."""

import contextlib
import logging
import math
import os
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from streamgc.config.options import MethodSettings, StreamSettings
from streamgc.config.paths import event_files
from streamgc.errors import InputError
from streamgc.ingest.channels import ChannelFilter
from streamgc.ingest.discovery import make_publisher, make_source, scheme_of
from streamgc.ingest.filters import FilterChain
from streamgc.ingest.options.clock import parse_filter
from streamgc.ingest.tally import Tally
from streamgc.methods.analysis import analyze
from streamgc.methods.registry import rows_needed
from streamgc.pipeline.inference import Inference
from streamgc.pipeline.preparation import uses_rate
from streamgc.pipeline.windows import fit_arguments
from streamgc.results.snapshot import Snapshot
from streamgc.tables.inputs import as_bands

log = logging.getLogger("streamgc")

TRIAL_SAMPLES = 500


class _BegunError(Exception):
    """A trial fit has got past its options."""


def rehearse(settings: StreamSettings, seen: Snapshot | None = None) -> None:
    """Raise `InputError` if the engine would refuse these settings.

    Args:
        seen: the stream as it runs on the same feed. Without it, the feed is taken to be the
            easiest that the settings allow, so that nothing which could work is refused.
    """
    if settings.channels == (settings.counter,):
        raise InputError("channels names only the counter. Add the channels to watch.")
    wanted = ChannelFilter(settings.channels, settings.exclude, None)
    # A channel that is listed need not come.
    names = wanted.kept(seen.channels if seen else ()) or ("any",)
    order = 1 if settings.order == "auto" else settings.order
    rate = settings.rate or (seen and _raw_rate(seen)) or None
    if rate is not None:
        rate = FilterChain(settings.filter, rate).rate
        as_bands(settings.bands, rate)
    elif seen is not None and seen.time is None and uses_rate(settings):
        raise InputError(
            "Durations, bands and filters in Hz need the sample rate, and the feed does not show "
            "it. Give rate, or give lengths in samples."
        )
    else:
        settings = _without_durations(settings)
    Inference("", settings, channels=names, order=order, rate=rate)
    for method in settings.method:
        if method.options:
            _try_options(settings, method, order)


def _raw_rate(seen: Snapshot) -> float | None:
    """The feed's own rate, unless the one in the snapshot was given."""
    if seen.rate is None or seen.settings.get("rate"):
        return None
    filters = map(parse_filter, seen.settings.get("filter", ()))
    return seen.rate * math.prod(float(by) for name, by in filters if name == "decimate")


def _without_durations(settings: StreamSettings) -> StreamSettings:
    """With the default in place of each length that depends on the rate."""

    def untimed(options: StreamSettings | MethodSettings) -> dict[str, object]:
        lengths = {key: getattr(options, key, 0) for key in ("memory", "hop", "window", "step")}
        timed = [key for key, value in lengths.items() if isinstance(value, str) and value != "inf"]
        return {key: type(options).model_fields[key].default for key in timed}

    methods = tuple(method.model_copy(update=untimed(method)) for method in settings.method)
    changes = untimed(settings) | {"method": methods}
    if any(isinstance(method.window, str) for method in settings.method):
        changes["window"] = None  # That method would fall back on it.
    return settings.model_copy(update=changes)


def _try_options(settings: StreamSettings, method: MethodSettings, order: int) -> None:
    """A method checks its own options, as it begins."""

    def stop(_done: int, _total: int) -> None:
        raise _BegunError

    rows = max(TRIAL_SAMPLES, 4 * rows_needed(method.name, 2, order))
    noise = np.random.default_rng(0).standard_normal((rows, 2))
    arguments = fit_arguments(settings, method, order, None)
    arguments.update(bands=None, kind=method.options.get("kind"))
    try:
        with contextlib.suppress(_BegunError):
            analyze(noise, diagnose=False, progress=stop, **arguments)
    except InputError as error:
        raise InputError(f"{method.name}: {error}") from None


def check_writable(path: Path, *, folder: bool) -> None:
    """Raise `InputError` if nobody could write there. Nothing is left behind.

    The daemon may run as another user, so one who lacks the permission gets only a warning.
    """
    nearest = next(each for each in (path, *path.absolute().parents) if os.path.lexists(each))
    if nearest.is_dir() != (folder or nearest != path):
        what = "a folder" if nearest.is_dir() else "not a folder"
        raise InputError(f"Cannot write to {path}: {nearest} is {what}.")
    try:
        if nearest.is_dir():
            tempfile.TemporaryFile(dir=nearest).close()
        elif not nearest.is_fifo():
            nearest.open("ab").close()
    except OSError as error:
        if not isinstance(error, PermissionError) or os.geteuid() == 0:
            raise InputError(f"Cannot write to {path}: {error.strerror}.") from None
        log.warning("This user may not write to %s. The daemon's user must be able to.", path)


def _check_setup(settings: StreamSettings) -> None:
    for url in settings.source:
        make_source(url, settings, Tally()).check_setup()
    for url in settings.events:
        if scheme_of(url) != "file":
            make_publisher(url, settings).check_setup()
    for path in event_files(settings):
        check_writable(path, folder=False)
    if settings.record:
        check_writable(settings.record, folder=True)


def obstacles(
    streams: Mapping[str, StreamSettings],
    seen: Mapping[str, Snapshot] = {},
    *,
    here: bool = True,
) -> Iterator[str]:
    """What would stop each stream. With `here`, that includes this machine's files."""
    for name, settings in streams.items():
        try:
            rehearse(settings, seen.get(name))
        except InputError as error:
            yield f"{name}: {error}"
        try:
            if here:
                _check_setup(settings)
        except InputError as error:
            yield f"{name}: {error}"
