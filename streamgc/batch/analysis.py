"""One fit on a whole recording, read through the pipeline's own clock and filters."""

from collections.abc import Callable
from concurrent.futures import Executor

from streamgc.batch.playback import Playback
from streamgc.errors import InputError
from streamgc.ingest.block import Block
from streamgc.ingest.ring import joined
from streamgc.ingest.tally import Tally
from streamgc.methods.analysis import analyze
from streamgc.pipeline.preparation import Preparation
from streamgc.pipeline.windows import fit_arguments
from streamgc.results.events import Event, WarningEvent, WindowEvent
from streamgc.results.exporter import Exporter
from streamgc.results.snapshot import Health, Snapshot
from streamgc.storage.recording import End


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
    tally = Tally(stream)
    # An automatic order is left to the fit, which sees all the data.
    preparation = Preparation(
        stream, settings.model_copy(update={"order": 1}), tally, playback.rate, playback.sources
    )
    blocks: list[Block] = []
    for step in playback.steps:
        if isinstance(step, tuple):
            blocks += preparation.push(step[1], step[0])
        elif isinstance(step, End):
            tally.resume(rejected=step.rejected, dropped=step.dropped)
    blocks += preparation.flush()
    if not blocks:
        raise InputError(f"{stream} has no samples. 'streamgc inspect' shows how it is read.")
    channels, time = blocks[-1].channels, blocks[-1].time_at(-1)
    samples, values = sum(map(len, blocks)), joined(blocks)
    blocks.clear()
    windows = {}
    for method in settings.method:
        arguments = fit_arguments(settings, method, settings.order, preparation.rate)
        network = analyze(
            values, channels=channels, executor=executor, progress=progress, **arguments
        )
        windows[method.name] = WindowEvent(stream, 0, samples, time, network)
    networks = [window.network for window in windows.values()]
    warnings = {w.kind: w for network in networks for w in (*network.notes, *network.warnings)}
    snapshot = Snapshot.blank(
        stream,
        channels,
        samples=samples,
        time=time,
        rate=preparation.rate,
        order=networks[0].order,
        windows=windows,
        gaps=preparation.aligner.gaps,
        warnings=tuple(warnings.values()),
        settings=settings.shaping() | {"command": "analyze"},
        health=Health(rejected=tally.rejected, dropped=tally.dropped),
    )
    events: list[Event] = [WarningEvent(stream, samples - 1, time, w) for w in warnings.values()]
    exporter.publish(snapshot, [*events, *windows.values()])
    return snapshot
