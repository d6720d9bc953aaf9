"""`streamgc links`: the map of a whole recording."""

import logging

from streamgc.cli import recordings
from streamgc.cli.flags import Flags, JsonFlag, with_flags
from streamgc.cli.logs import progress_bar
from streamgc.config.options import DaemonOptions, FitOptions, KnowledgeOptions
from streamgc.config.trials import TrialOptions
from streamgc.ingest.options import ClockOptions, ReadOptions, ServerOptions

log = logging.getLogger("streamgc")


@with_flags(
    KnowledgeOptions,
    FitOptions,
    ClockOptions,
    ReadOptions,
    TrialOptions,
    ServerOptions,
    DaemonOptions,
    without={*FitOptions.model_fields, *DaemonOptions.model_fields}
    - {"alpha", "cluster", "kind", "keep_strays"},
)
def links(
    files: recordings.Files,
    report: recordings.ReportFlag = None,
    csv: recordings.CsvFlag = None,
    graphml: recordings.GraphmlFlag = None,
    output: recordings.OutputFlag = None,
    as_json: JsonFlag = False,
    *,
    flags: Flags,
) -> None:
    """Find the direct links in a recording, with sign and delay. Needs no options."""
    import msgspec

    from streamgc.batch.links import map_playback
    from streamgc.batch.outputs import OutputPaths, Outputs
    from streamgc.export import map_text, text
    from streamgc.export.terminal import WarningLog, stdout_console

    cluster = flags.pop("cluster", None)
    paths = OutputPaths(report, csv, graphml)
    items = recordings.find(files, output, paths)
    if len(items) > 1 or output is not None:
        recordings.work_on_many(
            "links", items, flags, output=output, outputs=paths, cluster=cluster, as_json=as_json
        )
        return
    outputs = Outputs(paths, WarningLog())
    with recordings.opened(items[0], flags) as playback, progress_bar(playback.stream):
        snapshot = map_playback(playback, outputs)
    found = snapshot.map
    assert found is not None
    if as_json:
        print(msgspec.json.encode(found.to_dict() | {"stream": snapshot.stream}).decode())
    else:
        parts = [map_text.links(found, most=2 * text.LISTED), *map_text.prepared(found)]
        for part in [text.headline(snapshot), "", *parts, *text.losses(snapshot)]:
            stdout_console().print(part)
    for path in outputs.write(playback, snapshot):
        log.info("Wrote %s", path)
