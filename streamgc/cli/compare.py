"""`streamgc compare`: which links differ between two sets of trials."""

from typing import Annotated

import typer

from streamgc.cli import recordings
from streamgc.cli.flags import Flags, JsonFlag, with_flags
from streamgc.cli.logs import progress_bar
from streamgc.config.options import FitOptions
from streamgc.config.trials import TrialOptions
from streamgc.errors import InputError
from streamgc.ingest.options import ClockOptions, ReadOptions

Conditions = Annotated[
    list[str],
    typer.Argument(
        metavar="FILE",
        help="A recording for each condition, or one with --around and --versus.",
        show_default=False,
    ),
]
VersusFlag = Annotated[
    str | None,
    typer.Option(
        metavar="LIST", help="As --around, for the second condition.", rich_help_panel="Trials"
    ),
]
PermutationsFlag = Annotated[
    int, typer.Option(metavar="N", help="How often trials are dealt anew.", rich_help_panel="Model")
]


@with_flags(
    FitOptions,
    ClockOptions,
    ReadOptions,
    TrialOptions,
    without=set(FitOptions.model_fields) - {"order", "alpha", "seed", "keep_strays"},
)
def compare(
    files: Conditions,
    versus: VersusFlag = None,
    permutations: PermutationsFlag = 999,
    as_json: JsonFlag = False,
    *,
    flags: Flags,
) -> None:
    """Find the links that differ between two conditions, by permuting their trials."""
    import msgspec

    from streamgc.batch.items import find_items
    from streamgc.batch.whole import read_whole
    from streamgc.export.terminal import stdout_console
    from streamgc.export.text import plain
    from streamgc.methods import comparison

    items = [item for file in files for item in find_items([file])]
    if len(items) > 2 or (len(items) == 1 and not (versus and "around" in flags)):
        raise InputError("Give two recordings, or one with --around TEXT and --versus TEXT.")
    tables = []
    for item, more in ((items[0], {}), (items[-1], {"around": versus} if versus else {})):
        with recordings.opened(item, flags | more) as playback:
            tables.append(read_whole(playback).table)
    settings = playback.settings
    if settings.order == "auto":
        raise InputError("Both conditions need one order. Give --order a number.")
    with progress_bar("compare") as advance:
        found = comparison.compare(
            tables[0],
            tables[1],
            settings.order,
            settings.alpha,
            permutations=permutations,
            seed=settings.seed,
            keep_strays=settings.keep_strays,
            as_flags=True,
            progress=advance,
        )
    recordings.log_warnings(found.warnings)
    if as_json:
        print(msgspec.json.encode(found.to_dict()).decode())
        return
    for line in found.summary():
        stdout_console().print(plain(line))
