"""`streamgc analyze`: one fit on a whole recording."""

import logging
from contextlib import ExitStack
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamgc.cli import recordings
from streamgc.cli.flags import Flags, JsonFlag, with_flags
from streamgc.cli.logs import progress_bar
from streamgc.config.options import DaemonOptions, FitOptions
from streamgc.config.trials import TrialOptions
from streamgc.errors import InputError
from streamgc.ingest.options import ClockOptions, ReadOptions, ServerOptions

if TYPE_CHECKING:
    from streamgc.batch.items import Item

log = logging.getLogger("streamgc")


def _length_option(name: str, text: str) -> Any:
    return typer.Option(name, metavar="LENGTH", help=text, rich_help_panel="Trials")


WindowFlag = Annotated[
    str | None, _length_option("--window", "Slide a window of this length along the trial.")
]
StepFlag = Annotated[
    str | None, _length_option("--step", "From one window to the next. Default: half.")
]
GroupsFlag = Annotated[
    str | None,
    typer.Option(
        metavar="LIST",
        help="Test between sets of channels: left:C3+P3,right:C4+P4.",
        rich_help_panel="Model",
    ),
]


@with_flags(
    FitOptions,
    ClockOptions,
    ReadOptions,
    TrialOptions,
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
    window: WindowFlag = None,
    step: StepFlag = None,
    groups: GroupsFlag = None,
    *,
    flags: Flags,
) -> None:
    """Fit one method on a whole recording, and list the links that it finds."""
    from streamgc.batch.outputs import OutputPaths, Outputs
    from streamgc.export import text
    from streamgc.export.json_events import JsonEvents
    from streamgc.export.terminal import WarningLog, stdout_console

    sets = None if groups is None else _parse_groups(groups)
    cluster = flags.pop("cluster", None)
    paths = OutputPaths(report, csv, graphml)
    items = recordings.find(files, output, paths)
    if step is not None and window is None:
        raise InputError("--step needs --window, the length of what slides along the trial.")
    if window is not None:
        if len(items) > 1 or any((output, report, csv, graphml)):
            raise InputError("--window takes one recording, and prints text or --json.")
        _slide(items[0], flags, window, step, sets, cluster, as_json)
        return
    if len(items) > 1 or output is not None:
        if sets is not None:
            raise InputError("--groups takes one recording at a time.")
        recordings.work_on_many(
            "analyze", items, flags, output=output, outputs=paths, cluster=cluster, as_json=as_json
        )
        return
    outputs = Outputs(paths, WarningLog(), *([JsonEvents()] if as_json else []))
    with recordings.opened(items[0], flags) as playback, ExitStack() as stack:
        from streamgc.batch.analysis import analyze_playback

        executor, _ = stack.enter_context(recordings.fit_executor(cluster))
        advance = stack.enter_context(progress_bar(playback.stream))
        snapshot = analyze_playback(
            playback, outputs, groups=sets, executor=executor, progress=advance
        )
    if not as_json:
        fits = [text.links(fit, most=None) for fit in snapshot.windows.values()]
        for part in [text.headline(snapshot), *fits, *text.losses(snapshot)]:
            stdout_console().print(part)
    for path in outputs.write(playback, snapshot):
        log.info("Wrote %s", path)


def _parse_groups(text: str) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for part in text.split(","):
        name, colon, members = (each.strip() for each in part.partition(":"))
        if not (name and colon and members) or name in groups:
            raise InputError(
                f"--groups takes different NAME:A+B, such as left:C3+P3; not '{part}'."
            )
        groups[name] = [member.strip() for member in members.split("+")]
    return groups


def _slide(
    item: "Item",
    flags: Flags,
    window: str,
    step: str | None,
    groups: dict[str, list[str]] | None,
    cluster: str | None,
    as_json: bool,
) -> None:
    import msgspec

    from streamgc.batch.analysis import course_of_playback
    from streamgc.export.terminal import stdout_console
    from streamgc.export.text import plain
    from streamgc.results.events import WindowEvent

    with recordings.opened(item, flags) as playback, ExitStack() as stack:
        executor, _ = stack.enter_context(recordings.fit_executor(cluster))
        advance = stack.enter_context(progress_bar(playback.stream))
        course = course_of_playback(
            playback, window, step, groups=groups, executor=executor, progress=advance
        )
    recordings.log_warnings(course.warnings)
    if not as_json:
        for line in course.summary():
            stdout_console().print(plain(line))
        return
    for start, middle, network in zip(
        course.starts.tolist(), course.times.tolist(), course.networks, strict=True
    ):
        last = middle + (course.window - 1) / 2 / course.rate if course.rate else None
        event = WindowEvent(playback.stream, start, start + course.window, last, network)
        print(msgspec.json.encode(event.to_dict()).decode())
