"""Many recordings at once: a result for each, a combined table, and no work done twice."""

import json
import logging
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor, as_completed
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import msgspec

import streamgc
from streamgc.batch.analysis import analyze_playback
from streamgc.batch.items import Item
from streamgc.batch.links import map_playback
from streamgc.batch.outputs import OutputPaths, Outputs
from streamgc.batch.playback import open_playback
from streamgc.batch.replay import Replay
from streamgc.errors import InputError
from streamgc.export.json_events import JsonEvents
from streamgc.export.tables import pair_rows, write_rows
from streamgc.monitor.faults import describe_fault
from streamgc.results.events import SummaryEvent
from streamgc.storage.checkpoint import write_atomically

log = logging.getLogger("streamgc")


@dataclass(frozen=True)
class Archive:
    """What is done to each recording, and the folder that takes the results.

    For `NAME`, `NAME.events.jsonl` holds the events and `NAME.result.json`, written last, the
    outcome. `report` and `graphml` are file names that `NAME.` is put before.
    """

    command: Literal["replay", "analyze", "links"]
    options: Mapping[str, Any]
    folder: Path
    report: str | None = None
    graphml: str | None = None

    def path(self, item: Item, ending: str) -> Path:
        return self.folder / f"{item.name}.{ending}"

    def outputs(self, item: Item) -> list[Path]:
        """Every file that is written for a recording."""
        endings = ["events.jsonl", "result.json", "result.json.partial", self.report, self.graphml]
        return [self.path(item, ending) for ending in endings if ending]

    def stamp(self, item: Item) -> dict[str, Any]:
        """All that a result depends on."""
        asked = [self.command, self.options, self.report, self.graphml]
        stamp = {"streamgc": streamgc.__version__, "asked": asked, "files": item.stamp()}
        return dict(json.loads(json.dumps(stamp, default=str)))

    def result(self, item: Item) -> dict[str, Any] | None:
        """The stored result, if it is of this very file and these options."""
        try:
            stored: dict[str, Any] = msgspec.json.decode(
                self.path(item, "result.json").read_bytes()
            )
            return stored if stored["stamp"] == self.stamp(item) else None
        except (OSError, ValueError, LookupError, TypeError):
            return None


@dataclass(frozen=True)
class Outcome:
    """How one recording went. `events` are its summary, its map, or its windows."""

    item: Item
    events: Sequence[Mapping[str, Any]] = ()
    error: str | None = None
    reused: bool = False


def work_on(archive: Archive, item: Item) -> str | None:
    """Write one recording's results, or return what is wrong with it. This is the task."""
    paths = OutputPaths(
        report=archive.path(item, archive.report) if archive.report else None,
        graphml=archive.path(item, archive.graphml) if archive.graphml else None,
    )
    result = archive.path(item, "result.json")
    try:
        with open_playback(item.paths, archive.options, item.name) as playback:
            stamp = archive.stamp(item)
            result.parent.mkdir(parents=True, exist_ok=True)
            result.unlink(missing_ok=True)
            with archive.path(item, "events.jsonl").open("wb") as file:
                outputs = Outputs(paths, JsonEvents(file))
                if archive.command == "replay":
                    snapshot = Replay(playback, outputs, traced=bool(paths.report)).run()
                    events = [SummaryEvent(snapshot).to_dict()]
                elif archive.command == "links":
                    snapshot = map_playback(playback, outputs)
                    assert snapshot.map is not None
                    events = [snapshot.map.to_dict() | {"stream": snapshot.stream}]
                    file.write(msgspec.json.encode(events[0]) + b"\n")
                else:
                    snapshot = analyze_playback(playback, outputs)
                    events = [window.to_dict() for window in snapshot.windows.values()]
            outputs.write(playback, snapshot)
        notes = [*playback.origin.notes, *(warning.message for warning in snapshot.warnings)]
        stored = {"events": events, "notes": notes, "pairs": pair_rows(snapshot), "stamp": stamp}
        write_atomically(result, msgspec.json.encode(stored))
    except (InputError, OSError) as error:
        return str(error)
    return None


def work_through(archive: Archive, items: Sequence[Item], executor: Executor) -> Iterator[Outcome]:
    """Each recording's outcome, as it comes. A failure is an outcome too."""
    tasks = {}
    for item in items:
        if stored := archive.result(item):
            yield Outcome(item, stored["events"], reused=True)
        else:
            absolute = replace(item, paths=tuple(path.absolute() for path in item.paths))
            tasks[executor.submit(work_on, archive, absolute)] = item
    try:
        for task in as_completed(tasks):
            item = tasks[task]
            try:
                error = task.result()
            except Exception as failure:
                log.debug("%s failed", item.name, exc_info=True)
                error = describe_fault(failure)
            if error is None and (stored := archive.result(item)):
                yield Outcome(item, stored["events"])
            else:
                unseen = (
                    "it changed while it was read, or the workers do not share the output folder"
                )
                yield Outcome(item, error=error or unseen)
    finally:
        for task in tasks:
            task.cancel()


def write_table(archive: Archive, items: Sequence[Item], path: Path) -> None:
    """One row for each pair of each recording that has a result."""
    results = ((item, archive.result(item)) for item in items)
    write_rows(path, [{"file": i.name} | row for i, r in results if r for row in r["pairs"]])
