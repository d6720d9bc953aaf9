"""`streamgc replay`: a recording through the daemon's own pipeline."""

import asyncio
import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AsyncExitStack, ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamgc.cli import recordings
from streamgc.cli.flags import Flags, JsonFlag, positive, with_flags
from streamgc.cli.logs import progress_bar
from streamgc.cli.publishing import CONNECTION_FLAGS, PublishFlag, publish
from streamgc.config.loading import validated
from streamgc.config.options import DaemonOptions, EngineOptions, MapOptions
from streamgc.config.paths import CREDENTIAL_FILES
from streamgc.errors import InputError
from streamgc.ingest.options import ClockOptions, ReadOptions, ServerOptions, SourceOptions
from streamgc.results.events import Event, SummaryEvent
from streamgc.results.exporter import Exporter
from streamgc.results.snapshot import Snapshot

if TYPE_CHECKING:
    from streamgc.batch.outputs import OutputPaths
    from streamgc.batch.playback import Playback

log = logging.getLogger("streamgc")

_DAEMON_FLAGS = ["listen", "token_file", "cluster", "decisions"]
_CAPTURE_FLAGS = ["payload", "fields", "device_field"]


@with_flags(
    MapOptions,
    EngineOptions,
    ClockOptions,
    SourceOptions,
    DaemonOptions,
    only=[
        *EngineOptions.model_fields,
        *ClockOptions.model_fields,
        *MapOptions.model_fields,
        *ReadOptions.model_fields,
        *ServerOptions.model_fields,
        *_CAPTURE_FLAGS,
        *CONNECTION_FLAGS,
        *_DAEMON_FLAGS,
    ],
    defaults={"listen": "off"},
)
def replay(
    files: recordings.Files,
    speed: Annotated[
        float | None,
        typer.Option(
            callback=positive,
            metavar="X",
            help="Pace the replay: 1 is real time. Default: as fast as possible.",
        ),
    ] = None,
    publish_to: PublishFlag = None,
    report: recordings.ReportFlag = None,
    csv: recordings.CsvFlag = None,
    graphml: recordings.GraphmlFlag = None,
    output: recordings.OutputFlag = None,
    as_json: JsonFlag = False,
    *,
    flags: Flags,
) -> None:
    """Monitor a recording as if it were live.

    A LENGTH is samples (400) or a duration (2s, 6h).
    """
    from streamgc.batch.outputs import OutputPaths

    credentials = [Path(flags[key]) for key in CREDENTIAL_FILES if key in flags]
    daemon = validated(
        DaemonOptions, {key: flags.pop(key) for key in _DAEMON_FLAGS if key in flags}
    )
    outputs = OutputPaths(report, csv, graphml)
    items = recordings.find(files, output, outputs, credentials)
    if len(items) > 1 or output is not None:
        if speed or publish_to or daemon.listen != "off":
            raise InputError("--speed, --publish and --listen take one recording, and no --output.")
        recordings.work_on_many(
            "replay",
            items,
            flags,
            output=output,
            outputs=outputs,
            cluster=daemon.cluster,
            as_json=as_json,
        )
        return
    with recordings.opened(items[0], flags) as playback:
        if publish_to:
            blocks = (step[1] for step in playback.steps if isinstance(step, tuple))
            rate = playback.settings.rate or playback.rate
            publish(publish_to, playback.settings, blocks, rate=rate, speed=speed or 1)
        else:
            _replay(playback, daemon, outputs, speed, as_json)


def _replay(
    playback: "Playback",
    daemon: DaemonOptions,
    paths: "OutputPaths",
    speed: float | None,
    as_json: bool,
) -> None:
    from streamgc.batch.outputs import Outputs
    from streamgc.batch.replay import Replay
    from streamgc.export.json_events import JsonEvents
    from streamgc.export.terminal import Terminal, WarningLog
    from streamgc.monitor.second_compiler import second_compiler

    with ExitStack() as stack:
        stack.enter_context(second_compiler(playback.settings))
        executor, workers = stack.enter_context(recordings.fit_executor(daemon.cluster))
        exporters: list[Exporter] = [WarningLog()]
        if daemon.listen != "off":
            exporters.append(stack.enter_context(_served(daemon)))
        if as_json:
            exporters.append(JsonEvents())
        else:
            exporters.append(
                terminal := Terminal(live=speed is not None, decisions=daemon.decisions)
            )
            stack.callback(terminal.close)
        advance = stack.enter_context(progress_bar(playback.stream, shown=speed is None or as_json))
        outputs = Outputs(paths, *exporters, _Calls(lambda *_: advance(work.progress, 1)))
        traced = bool(paths.report) or daemon.listen != "off"
        work: Replay = Replay(
            playback, outputs, executor, ahead=2 * workers, speed=speed, traced=traced
        )
        snapshot = work.run()
        if not as_json:  # The last summary may be of a daemon's run that was too short.
            terminal.publish(snapshot, [SummaryEvent(snapshot)])
    for path in outputs.write(playback, snapshot):
        log.info("Wrote %s", path)


class _Calls(Exporter):
    def __init__(self, function: Callable[[Snapshot, Sequence[Event]], object]) -> None:
        self._function = function

    def publish(self, snapshot: Snapshot, events: Sequence[Event]) -> None:
        self._function(snapshot, events)


@contextmanager
def _served(options: DaemonOptions) -> Iterator[Exporter]:
    """The page and the metrics, from an event loop beside the replay."""
    from streamgc.cli.serving import start_http

    loop, stack = asyncio.new_event_loop(), AsyncExitStack()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        board = asyncio.run_coroutine_threadsafe(start_http(stack, options), loop).result()
        yield _Calls(lambda *results: loop.call_soon_threadsafe(board.publish, *results))
    finally:
        asyncio.run_coroutine_threadsafe(stack.aclose(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
