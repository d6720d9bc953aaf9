"""The history's file: what happened to each stream, in SQLite, within a size."""

import contextlib
import itertools
import logging
import math
import sqlite3
import threading
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec

from streamgc.config.paths import history_path

log = logging.getLogger("streamgc")

LOGBOOK_VERSION = 1
"""The file's `user_version`. A change to the table or to what `data` holds needs the next one."""
IN_MEMORY_BYTES = 8 * 2**20
PRUNED_AT_ONCE = 8

_TABLE = """
CREATE TABLE IF NOT EXISTS entries (
    stream TEXT NOT NULL, kind TEXT NOT NULL, key TEXT NOT NULL, start REAL NOT NULL, "end" REAL,
    data TEXT NOT NULL, evidence TEXT, UNIQUE (stream, kind, key)
)"""
_UPSERT = """
INSERT INTO entries VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT (stream, kind, key)
DO UPDATE SET "end" = excluded."end", data = excluded.data, evidence = excluded.evidence"""
_PRUNE = "DELETE FROM entries WHERE rowid IN (SELECT rowid FROM entries ORDER BY rowid LIMIT ?)"
_USED = """
SELECT (page_count - freelist_count) * page_size
FROM pragma_page_count, pragma_freelist_count, pragma_page_size"""
_UNREADABLE = {sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB}


@dataclass(frozen=True, slots=True)
class LogEntry:
    """Something that happened. Another with the same stream, kind and key brings it up to date.

    Attributes:
        start, end: in epoch seconds. `end` is None while it lasts; `start` is never changed.
        data, evidence: JSON values. The evidence is large, and is read only by `find`.
    """

    stream: str
    kind: str
    key: str
    start: float
    end: float | None
    data: dict[str, Any] = field(default_factory=dict)
    evidence: Any = None


def _text(value: Any) -> str | None:
    return None if value is None else msgspec.json.encode(value).decode()


class Logbook:
    """Any thread may use it. Every failure is an `OSError`, after which it can be tried again."""

    def __init__(self, folder: Path | None, limit: int) -> None:
        """Without a state folder it is kept in memory."""
        self.path = folder and history_path(folder)
        self._limit = limit if folder else min(limit, IN_MEMORY_BYTES)
        self._lock = threading.Lock()
        self._connection: sqlite3.Connection | None = None
        self._closed = False

    def write(self, entries: Iterable[LogEntry]) -> None:
        """All or none. What was first written longest ago makes room."""
        rows = [
            (e.stream, e.kind, e.key, e.start, e.end, _text(e.data), _text(e.evidence))
            for e in entries
        ]
        with self._transaction() as database:
            database.executemany(_UPSERT, rows)
            while database.execute(_USED).fetchone()[0] > self._limit:
                if not database.execute(_PRUNE, [PRUNED_AT_ONCE]).rowcount:
                    break

    def read(self, stream: str, kind: str, most: int, since: float = -math.inf) -> list[LogEntry]:
        """The latest of those that had not ended by `since`, oldest first."""
        query = """
            SELECT key, start, "end", data FROM entries WHERE stream = ? AND kind = ?
            AND ("end" IS NULL OR "end" >= ?) ORDER BY start DESC, rowid DESC LIMIT ?"""
        with self._transaction() as database:
            rows = database.execute(query, [stream, kind, since, most]).fetchall()
        return [
            LogEntry(stream, kind, key, start, end, msgspec.json.decode(data))
            for key, start, end, data in reversed(rows)
        ]

    def find(self, stream: str, kind: str, key: str) -> LogEntry | None:
        query = """
            SELECT start, "end", data, coalesce(evidence, 'null') FROM entries
            WHERE stream = ? AND kind = ? AND key = ?"""
        with self._transaction() as database:
            row = database.execute(query, [stream, kind, key]).fetchone()
        if row is None:
            return None
        return LogEntry(stream, kind, key, row[0], row[1], *map(msgspec.json.decode, row[2:]))

    def erase(self, stream: str) -> None:
        with self._transaction() as database:
            database.execute("DELETE FROM entries WHERE stream = ?", [stream])

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._disconnect()

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._lock:
            if self._closed:
                raise OSError("it is closed")
            try:
                with self._connection or self._connect() as database:
                    yield database
            except sqlite3.Error as error:
                if self.path:
                    self._disconnect()
                    if getattr(error, "sqlite_errorcode", 0) & 0xFF in _UNREADABLE:
                        self._set_aside(f"is damaged ({error})")
                raise OSError(str(error)) from error

    def _connect(self) -> sqlite3.Connection:
        database = sqlite3.connect(self.path or ":memory:", check_same_thread=False)
        self._connection = database
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if version > LOGBOOK_VERSION:
            self._disconnect()
            self._set_aside("is from a newer streamgc")
            return self._connect()
        if not version:
            database.execute("PRAGMA auto_vacuum = FULL")  # So that a lower limit shrinks it.
            database.execute(_TABLE)
            database.execute(f"PRAGMA user_version = {LOGBOOK_VERSION}")
        return database

    def _disconnect(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None

    def _set_aside(self, objection: str) -> None:
        assert self.path is not None
        names = (self.path.with_name(f"{self.path.name}.aside-{n}") for n in itertools.count(1))
        aside = self.path.rename(next(name for name in names if not name.exists()))
        log.warning("The history %s. It is set aside as %s, and begins anew.", objection, aside)
