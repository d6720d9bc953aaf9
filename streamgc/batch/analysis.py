"""One fit on a whole recording."""

from collections.abc import Callable
from concurrent.futures import Executor

from streamgc.batch.playback import Playback
from streamgc.batch.whole import read_whole
from streamgc.errors import InputError
from streamgc.methods.analysis import analyze
from streamgc.pipeline.windows import fit_arguments
from streamgc.results.events import Event, WarningEvent, WindowEvent
from streamgc.results.exporter import Exporter
from streamgc.results.snapshot import Health, Snapshot


def analyze_playback(
    playback: Playback,
    exporter: Exporter,
    *,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Snapshot:
    """Fit each of the settings' methods on all samples, and publish one snapshot."""
    settings, stream = playback.settings, playback.stream
    if not settings.method:
        raise InputError("There is nothing to fit with --method none. Name a method.")
    whole = read_whole(playback)
    table, samples, time, tally = whole.table, whole.samples, whole.time, whole.tally
    windows = {}
    for method in settings.method:
        arguments = fit_arguments(settings, method, settings.order, table.rate)
        network = analyze(table, executor=executor, progress=progress, **arguments)
        windows[method.name] = WindowEvent(stream, 0, samples, time, network)
    networks = [window.network for window in windows.values()]
    warnings = {w.kind: w for network in networks for w in (*network.notes, *network.warnings)}
    snapshot = Snapshot.blank(
        stream,
        table.names,
        samples=samples,
        time=time,
        rate=table.rate,
        order=networks[0].order,
        windows=windows,
        gaps=whole.gaps,
        warnings=tuple(warnings.values()),
        settings=settings.shaping() | {"command": "analyze"},
        health=Health(rejected=tally.rejected, dropped=tally.dropped),
    )
    events: list[Event] = [WarningEvent(stream, samples - 1, time, w) for w in warnings.values()]
    exporter.publish(snapshot, [*events, *windows.values()])
    return snapshot
