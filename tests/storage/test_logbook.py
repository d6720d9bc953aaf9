import sqlite3
from contextlib import closing

import pytest

from streamgc.storage.logbook import LOGBOOK_VERSION, Logbook, LogEntry

LIMIT = 2**17


def entry(number):
    return LogEntry("lab", "incident", str(number), number, number + 1, {}, "x" * 3000)


def test_the_file_keeps_within_its_size_and_loses_the_oldest(tmp_path):
    for limit in (2 * LIMIT, LIMIT):
        with closing(Logbook(tmp_path, limit)) as logbook:
            for first in range(0, 200, 20):
                logbook.write(entry(limit + n) for n in range(first, first + 20))
                assert logbook.path.stat().st_size <= limit
            kept = [each.start - limit for each in logbook.read("lab", "incident", 1000)]
        assert kept == list(range(200 - len(kept), 200)) and len(kept) > limit / 8000


@pytest.mark.parametrize("trouble", ["damaged", "newer"])
def test_a_file_that_cannot_be_used_is_set_aside(tmp_path, caplog, trouble):
    path = tmp_path / "history.sqlite"
    with closing(Logbook(tmp_path, LIMIT)) as logbook:
        if trouble == "damaged":
            path.write_bytes(b"no database" * 500)
            with pytest.raises(OSError, match="not a database"):
                logbook.write([entry(1)])
        else:
            with closing(sqlite3.connect(path)) as database:
                database.execute(f"PRAGMA user_version = {LOGBOOK_VERSION + 1}")
        logbook.write([entry(1)])
        assert logbook.find("lab", "incident", "1") == entry(1)
    assert trouble in caplog.text and (tmp_path / "history.sqlite.aside-1").exists()
