"""`streamgc analyze`: one fit on a whole recording."""

import logging
from contextlib import ExitStack

from streamgc.cli import recordings
from streamgc.cli.flags import Flags, JsonFlag, with_flags
from streamgc.cli.logs import progress_bar
from streamgc.config.options import DaemonOptions, FitOptions
from streamgc.ingest.options import ClockOptions, ReadOptions, ServerOptions

log = logging.getLogger("streamgc")


@with_flags(
    FitOptions,
    ClockOptions,
    ReadOptions,
    ServerOptions,
    DaemonOptions,
    without=set(DaemonOptions.model_fields) - {"cluster"},
)
def analyze(
    files: recordings.Files,
    report: recordings.ReportFlag = None,
    csv: recordings.CsvFlag = None,
    graphml: recordings.GraphmlFlag = None,
    output: recordings.OutputFlag = None,
    as_json: JsonFlag = False,
    *,
    flags: Flags,
) -> None:
    """Fit one method on a whole recording, and list the links that it finds."""
    from streamgc.batch.outputs import OutputPaths, Outputs
    from streamgc.export import text
    from streamgc.export.json_events import JsonEvents
    from streamgc.export.terminal import WarningLog, stdout_console

    cluster = flags.pop("cluster", None)
    paths = OutputPaths(report, csv, graphml)
    items = recordings.find(files, output, paths)
    if len(items) > 1 or output is not None:
        recordings.work_on_many(
            "analyze", items, flags, output=output, outputs=paths, cluster=cluster, as_json=as_json
        )
        return
    outputs = Outputs(paths, WarningLog(), *([JsonEvents()] if as_json else []))
    with recordings.opened(items[0], flags) as playback, ExitStack() as stack:
        from streamgc.batch.analysis import analyze_playback

        executor, _ = stack.enter_context(recordings.fit_executor(cluster))
        advance = stack.enter_context(progress_bar(playback.stream))
        snapshot = analyze_playback(playback, outputs, executor=executor, progress=advance)
    if not as_json:
        fits = [text.links(window, most=None) for window in snapshot.windows.values()]
        for part in [text.headline(snapshot), *fits, *text.losses(snapshot)]:
            stdout_console().print(part)
    for path in outputs.write(playback, snapshot):
        log.info("Wrote %s", path)
