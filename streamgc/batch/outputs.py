"""The files that `replay` and `analyze` write of one recording."""

import os
from dataclasses import dataclass, fields
from pathlib import Path

from streamgc.batch.playback import Playback
from streamgc.config.paths import refuse_overlap
from streamgc.errors import InputError
from streamgc.results.exporter import Exporter, Exporters
from streamgc.results.snapshot import Snapshot


def check_writable(path: Path, inputs: list[Path]) -> None:
    """Refuse now a path that would fail after the work, or overwrite what is being read."""
    refuse_overlap([path], inputs)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file.")
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {path.parent}. Make it first.")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: permission denied.")


@dataclass(frozen=True)
class OutputPaths:
    """Where results are wanted; None where they are not."""

    report: Path | None = None
    csv: Path | None = None
    graphml: Path | None = None

    def check(self, inputs: list[Path]) -> None:
        wanted = [path for field in fields(self) if (path := getattr(self, field.name))]
        refuse_overlap(wanted, inputs)
        for path in wanted:
            check_writable(path, [])


class Outputs(Exporters):
    """Collects what the wanted files need while a recording is worked on."""

    def __init__(self, paths: OutputPaths, *others: Exporter) -> None:
        self._paths = paths
        if paths.report:
            from streamgc.export.report import Report

            self._report = Report()
            others += (self._report,)
        super().__init__(*others)

    def write(self, playback: Playback, snapshot: Snapshot) -> list[Path]:
        """Write the files, and return their paths."""
        from streamgc.export.tables import write_csv, write_graphml

        paths = self._paths
        try:
            if paths.report:
                self._report.write(
                    paths.report,
                    title=playback.stream,
                    annotations=playback.annotations,
                    notes=playback.origin.notes,
                )
            if paths.csv:
                write_csv(paths.csv, snapshot)
            if paths.graphml:
                write_graphml(paths.graphml, snapshot)
        except OSError as error:
            raise InputError(
                f"Cannot write {error.filename or 'a result'}: {error.strerror}."
            ) from error
        return [path for path in (paths.report, paths.csv, paths.graphml) if path]
