"""`streamgc inspect`: how a recording is read."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from streamgc.cli.flags import Flags, JsonFlag, with_flags
from streamgc.cli.logs import progress_bar
from streamgc.config.loading import validated
from streamgc.config.options import FitOptions
from streamgc.ingest.discovery import open_recording, without_secrets
from streamgc.ingest.inspection import Inspection, inspect_recording
from streamgc.ingest.options import ClockOptions, ReadOptions, ServerOptions, SourceOptions


@with_flags(
    ReadOptions,
    ServerOptions,
    ClockOptions,
    FitOptions,
    only=[*ReadOptions.model_fields, *ServerOptions.model_fields, "rate", "kind"],
)
def inspect(
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE", help="A recording, or prometheus://HOST:PORT.", show_default=False
        ),
    ],
    as_json: JsonFlag = False,
    *,
    flags: Flags,
) -> None:
    """Show how a recording is read: its format, rate and channels, and what is left out."""
    rate = validated(ClockOptions, {"rate": flags.pop("rate", None)}).rate
    stated = validated(FitOptions, {"kind": flags.pop("kind", ())}).stated()
    options, shown = validated(SourceOptions, flags), without_secrets(str(file))
    with open_recording(file, options) as recording, progress_bar(Path(shown).name):
        inspection = inspect_recording(recording, stated)
    inspection = replace(inspection, rate=rate or inspection.rate)
    if as_json:
        print(msgspec.json.encode(inspection.to_dict()).decode())
    else:
        _show(shown, inspection)


def _show(file: str, inspection: Inspection) -> None:
    from streamgc.export import text
    from streamgc.export.terminal import stdout_console

    facts = [
        inspection.format,
        text.counted(inspection.samples, "sample"),
        text.counted(len(inspection.channels), "channel"),
        text.pace(inspection.rate) if inspection.rate else "no stated rate",
    ]
    if inspection.annotations:
        facts.append(text.counted(inspection.annotations, "annotation"))
    channels = text.table("Channel", "Kind", "Mean", "Missing", right=["Mean", "Missing"])
    for channel in inspection.channels:
        mean = "-" if channel.mean is None else f"{channel.mean:.6g}"
        channels.add_row(text.plain(channel.name), channel.kind, mean, f"{channel.missing:,}")
    ignored = text.table("Left out", "Why")
    for column in inspection.ignored:
        ignored.add_row(text.plain(column.name), text.plain(column.reason))
    notes = [f"Warning: {note}" for note in inspection.notes]
    notes += [f"Rows not read: {n:,} {why}" for why, n in inspection.rejected.items()]

    console = stdout_console()
    console.print(text.plain(f"{file}: {', '.join(facts)}", "bold"))
    for rows in (channels, ignored):
        if rows.row_count:
            console.print()
            console.print(rows)
    if notes:
        console.print(*(text.plain(note, "yellow") for note in ["", *notes]), sep="\n")
