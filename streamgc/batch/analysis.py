"""One fit on a whole recording."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor

from streamgc.batch.playback import Playback
from streamgc.batch.whole import read_whole
from streamgc.errors import InputError
from streamgc.methods.analysis import analyze
from streamgc.methods.course import TimeCourse, time_course
from streamgc.pipeline.windows import fit_arguments
from streamgc.results.events import Event, WarningEvent, WindowEvent
from streamgc.results.exporter import Exporter
from streamgc.results.snapshot import Health, Snapshot

NamedGroups = Mapping[str, Sequence[str]]


def analyze_playback(
    playback: Playback,
    exporter: Exporter,
    *,
    groups: NamedGroups | None = None,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Snapshot:
    """Fit each of the settings' methods on all samples, and publish one snapshot."""
    settings, stream = playback.settings, playback.stream
    _need_method(playback)
    whole = read_whole(playback)
    table, samples, time, tally = whole.table, whole.samples, whole.time, whole.tally
    windows = {}
    for method in settings.method:
        arguments = fit_arguments(settings, method, settings.order, table.rate)
        network = analyze(table, groups=groups, executor=executor, progress=progress, **arguments)
        windows[method.name] = WindowEvent(stream, 0, samples, time, network)
    networks = [window.network for window in windows.values()]
    by_kind = {w.kind: w for network in networks for w in network.warnings}
    read = {note.kind for note in table.notes}
    warnings = (*table.notes, *(warning for kind, warning in by_kind.items() if kind not in read))
    snapshot = Snapshot.blank(
        stream,
        networks[0].channels,
        samples=samples,
        time=time,
        rate=table.rate,
        order=networks[0].order,
        windows=windows,
        gaps=whole.gaps,
        warnings=warnings,
        settings=settings.shaping() | {"command": "analyze"},
        health=Health(rejected=tally.rejected, dropped=tally.dropped),
    )
    events: list[Event] = [WarningEvent(stream, samples - 1, time, w) for w in warnings]
    exporter.publish(snapshot, [*events, *windows.values()])
    return snapshot


def course_of_playback(
    playback: Playback,
    window: str,
    step: str | None,
    *,
    groups: NamedGroups | None = None,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> TimeCourse:
    """Slide a window along the recording's trials."""
    settings = playback.settings
    _need_method(playback)
    if len(settings.method) > 1:
        raise InputError("--window takes one method at a time.")
    table = read_whole(playback).table
    arguments = fit_arguments(settings, settings.method[0], settings.order, table.rate)
    return time_course(
        table, window, step, groups=groups, executor=executor, progress=progress, **arguments
    )


def _need_method(playback: Playback) -> None:
    if not playback.settings.method:
        raise InputError("There is nothing to fit with --method none. Name a method.")
