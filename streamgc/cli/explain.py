"""`streamgc explain`: where a fault began, given when."""

import logging
import re
from typing import Annotated

import typer

from streamgc.cli import recordings
from streamgc.cli.flags import Flags, JsonFlag, with_flags
from streamgc.cli.logs import progress_bar
from streamgc.config.options import FitOptions, KnowledgeOptions
from streamgc.errors import InputError
from streamgc.ingest.options import ClockOptions, ReadOptions, ServerOptions

log = logging.getLogger("streamgc")

_AT = "When it went wrong: 14:02, '2025-03-01 14:02+01:00', '20m ago', or a sample's number."
_UNTIL = "The last moment to judge, or a length such as 10m. Default: 60 samples; from 50 Hz, 15 s."


@with_flags(
    KnowledgeOptions,
    FitOptions,
    ClockOptions,
    ReadOptions,
    ServerOptions,
    without={*FitOptions.model_fields, "targets", "trial"} - {"kind"},
)
def explain(
    files: recordings.Files,
    at: Annotated[str, typer.Option(metavar="WHEN", help=_AT, show_default=False)],
    until: Annotated[str | None, typer.Option(metavar="WHEN", help=_UNTIL)] = None,
    target: Annotated[
        str | None, typer.Option(metavar="CHANNEL", help="Ask why this one moved.")
    ] = None,
    report: recordings.ReportFlag = None,
    as_json: JsonFlag = False,
    *,
    flags: Flags,
) -> None:
    """Something went wrong at this moment: say where it began."""
    import msgspec

    from streamgc.batch.outputs import OutputPaths
    from streamgc.batch.playback import is_daemon_recording
    from streamgc.batch.whole import read_whole
    from streamgc.explanations.explaining import explain as explained
    from streamgc.export.terminal import stdout_console
    from streamgc.export.text import plain

    item, *others = recordings.find(files, None, OutputPaths(report))
    if others:
        raise InputError(f"explain takes one recording, and there are {len(others) + 1}. Name one.")
    whole = {} if is_daemon_recording(item.origin[0]) else {"trial": "none"}
    with recordings.opened(item, flags | whole) as playback, progress_bar(playback.stream):
        known = playback.settings.model_dump(include={"inputs", "forbid", "kind"})
        table = read_whole(playback).table
        try:
            found = explained(table, at, until, target, **known)
        except InputError as error:
            raise InputError(re.sub(r"^(?=(at|until|target) )", "--", str(error))) from None
    recordings.log_warnings(found.warnings)
    if as_json:
        print(msgspec.json.encode(found.to_dict() | {"stream": playback.stream}).decode())
    else:
        head = plain(f"{found.understood}.", "dim"), plain(found.headline, "bold")
        for line in [*head, *(plain(f"  {sentence}") for sentence in found.sentences())]:
            stdout_console().print(line, soft_wrap=True)
    if report:
        from streamgc.export.explanation_report import explanation_html

        report.write_text(explanation_html(found, playback.stream), "utf-8")
        log.info("Wrote %s", report)
