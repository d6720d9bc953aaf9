"""What `replay` and `analyze` share: their arguments, and the work on many files at once."""

import logging
import multiprocessing
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from streamgc.cli.flags import Flags
from streamgc.cli.logs import progress_bar, set_up_logging
from streamgc.config.loading import validated
from streamgc.config.options import StreamSettings
from streamgc.config.paths import refuse_overlap
from streamgc.config.trials import split_trial_options
from streamgc.errors import InputError, listed
from streamgc.stats.threads import cores

if TYPE_CHECKING:
    from streamgc.batch.archive import Outcome
    from streamgc.batch.items import Item
    from streamgc.batch.outputs import OutputPaths
    from streamgc.batch.playback import Playback
    from streamgc.stats.diagnostic import Diagnostic

log = logging.getLogger("streamgc")

DEFAULT_OUTPUT = Path("streamgc-results")


def _path_option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel="Results")


Files = Annotated[
    list[str],  # A Path would spoil the slashes of an address.
    typer.Argument(
        metavar="FILE",
        help="Recordings, folders of them, or prometheus://HOST:PORT.",
        show_default=False,
    ),
]
ReportFlag = Annotated[
    Path | None, _path_option("--report", "FILE.html", "Write a self-contained report.")
]
CsvFlag = Annotated[Path | None, _path_option("--csv", "FILE", "Write a row for each pair.")]
GraphmlFlag = Annotated[Path | None, _path_option("--graphml", "FILE", "Write the network.")]
OutputFlag = Annotated[
    Path | None,
    _path_option(
        "--output",
        "DIR",
        f"Folder for the results of many files; a rerun skips those. Default: {DEFAULT_OUTPUT}.",
    ),
]


@contextmanager
def fit_executor(cluster: str | None) -> Iterator[tuple[Executor, int]]:
    """Where fits run, and how many can at once."""
    if cluster is not None:
        from streamgc.cluster.connection import cluster_executor

        with cluster_executor(cluster) as executor:
            yield executor, executor.threads
        return
    threads = ThreadPoolExecutor(cores())
    try:
        yield threads, cores()
    finally:
        threads.shutdown(cancel_futures=True)


@contextmanager
def opened(item: "Item", flags: Flags) -> Iterator["Playback"]:
    """Open a recording, and tell the user what was left out of it or is amiss with it."""
    from streamgc.batch.playback import open_playback
    from streamgc.ingest.frames import left_out

    with open_playback(item.origin, flags) as playback:
        if playback.ignored:
            log.info("%s", left_out(playback.ignored))
        try:
            yield playback
        finally:
            for note in playback.origin.notes:
                log.warning("%s", note)


def log_warnings(warnings: "Sequence[Diagnostic]") -> None:
    """For a result that is no snapshot."""
    from streamgc.export.concerns import MERE_NOTES

    for warning in warnings:
        log.log(
            logging.INFO if warning.kind in MERE_NOTES else logging.WARNING, "%s", warning.message
        )


def find(
    files: Sequence[str | Path],
    output: Path | None,
    outputs: "OutputPaths",
    also_read: Sequence[Path] = (),
) -> list["Item"]:
    """The recordings asked for, once it is sure that their results can be written."""
    from streamgc.batch.items import find_items

    items = find_items(files, skip=[output or DEFAULT_OUTPUT])
    if output is not None and items[0].address:
        raise InputError("--output is for files. For a server, give --json, --csv or --report.")
    outputs.check([*also_read, *(path for item in items for path in item.files())])
    return items


def work_on_many(
    command: Literal["replay", "analyze", "links"],
    items: list["Item"],
    flags: Flags,
    *,
    output: Path | None,
    outputs: "OutputPaths",
    cluster: str | None,
    as_json: bool,
) -> None:
    from streamgc.batch.archive import Archive, work_through, write_table

    validated(StreamSettings, split_trial_options(flags)[1])
    folder = output or DEFAULT_OUTPUT
    names = [path.name if path else None for path in (outputs.report, outputs.graphml)]
    archive = Archive(command, flags, folder.absolute(), *names)
    table = outputs.csv or folder / "results.csv"
    refuse_overlap(
        [table, *(path for item in items for path in archive.outputs(item))],
        [path for item in items for path in item.files()],
    )
    failed = reused = 0
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from error
    with _file_executor(cluster, len(items)) as executor, progress_bar(command) as advance:
        for done, outcome in enumerate(work_through(archive, items, executor), 1):
            failed += outcome.error is not None
            reused += outcome.reused
            _show(outcome, f"[{done}/{len(items)}]", as_json)
            advance(done, len(items))
    write_table(archive, items, table)
    log.info(
        "%d done, %d done before, %d failed. Results are in %s, and the combined table is %s",
        *(len(items) - failed - reused, reused, failed, folder, table),
    )
    if failed:
        raise typer.Exit(2)


@contextmanager
def _file_executor(cluster: str | None, files: int) -> Iterator[Executor]:
    if cluster is not None:
        with fit_executor(cluster) as (executor, _):
            yield executor
        return
    # Processes, because reading text holds the GIL.
    context = multiprocessing.get_context("spawn")
    level = logging.WARNING if log.level == logging.INFO else log.level
    quiet = partial(set_up_logging, "plain", level=level)
    with ProcessPoolExecutor(min(cores(), files), context, quiet) as pool:
        yield pool


def _show(outcome: "Outcome", count: str, as_json: bool) -> None:
    import msgspec

    if outcome.error is not None:
        log.error("%s %s: %s", count, outcome.item.name, outcome.error)
    elif as_json:
        for event in outcome.events:
            print(msgspec.json.encode(event).decode(), flush=True)
        log.info("%s %s", count, outcome.item.name)
    else:
        before = " (done before)" if outcome.reused else ""
        log.info("%s %s%s", count, f"{outcome.item.name}: {_gist(outcome.events[0])}", before)


def _gist(event: Mapping[str, Any]) -> str:
    causal = [pair for pair in event.get("decisions", ()) if pair["state"] == "causal"]
    found = sorted(event.get("links") or causal, key=lambda pair: -pair["strength"])
    return listed((f"{pair['source']} -> {pair['target']}" for pair in found), 3) or "no link"
