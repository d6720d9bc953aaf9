import asyncio
import json
import os
import pty
import shutil
import sys
from contextlib import asynccontextmanager

import numpy as np
import pytest

from streamgc.errors import InputError
from streamgc.ingest.discovery import make_source
from streamgc.ingest.options import SourceOptions
from streamgc.ingest.tally import Tally
from tests.support.text import assert_same, gathered, read_file


def rows(start, stop):
    return "".join(f"{n},{n % 7}\n" for n in range(start, stop))


def append(path, text):
    with path.open("a") as file:
        file.write(text)


class Feed:
    def __init__(self, source):
        self.source, self._blocks, self.taken = source, aiter(source), []

    async def until(self, count):
        async with asyncio.timeout(60):
            while sum(map(len, self.taken)) < count:
                self.taken.append(await anext(self._blocks))
        return gathered(self.taken, self.source.tally)

    @property
    def position(self):
        return json.loads(json.dumps(self.taken[-1].position, allow_nan=False))


@asynccontextmanager
async def following(url, position=None):
    async with make_source(str(url), SourceOptions(), Tally(quiet=True), position) as source:
        yield Feed(source)


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "feed.csv"
    path.write_text("a,b\n" + rows(0, 10))
    return path


def assert_counts(found, numbers, gaps=()):
    assert (found.channels, found.gaps) == (("a", "b"), list(gaps))
    assert found.values[:, 0].tolist() == list(numbers)


async def test_a_missing_file_is_bad_input(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: No such file"):
        async with following(tmp_path / "absent.csv"):
            pass


@pytest.mark.parametrize("first", ["", "Serial,12345\n", "Serial,12345\ntime,a,b\n"])
async def test_a_file_may_start_with_no_rows(path, first):
    text = "Serial,12345\ntime,a,b\n1700000000,0,5\n"
    path.write_text(first)
    async with following(path) as feed:
        waiting = asyncio.create_task(feed.until(1))
        assert not (await asyncio.wait([waiting], timeout=0.15))[0]
        append(path, text.removeprefix(first))
        assert_counts(await waiting, [0])
        assert feed.taken[0].received > 0


async def test_a_half_written_line_waits_for_its_end(path):
    append(path, "1")
    async with following(path) as feed:
        await feed.until(10)
        append(path, "0,3\n")
        assert_counts(await feed.until(11), range(11))


@pytest.mark.parametrize("header", ["a,b\n", ""])
async def test_rotation_finishes_the_old_file_first(path, header):
    async with following(path) as feed:
        await feed.until(10)
        append(path.rename(path.with_suffix(".old")), rows(10, 15))
        path.write_text(header + rows(15, 20))
        assert_counts(await feed.until(20), range(20))


@pytest.mark.parametrize("count", [3, 50])
async def test_truncation_is_noticed_even_if_the_file_has_grown_again(path, count):
    async with following(path) as feed:
        await feed.until(10)
        path.write_text(rows(10, 10 + count))
        assert_counts(await feed.until(10 + count), range(10 + count), gaps=[10])


async def test_rows_not_yet_read_at_a_truncation_come_from_its_copy(path):
    async with following(path) as feed:
        await feed.until(10)
        append(path, rows(10, 15))
        shutil.copy(path, f"{path}.1")
        path.write_text(rows(15, 20))
        assert_counts(await feed.until(20), range(20), gaps=[15])


async def test_a_longer_copy_moved_into_place_repeats_nothing(path):
    async with following(path) as feed:
        await feed.until(10)
        path.with_suffix(".tmp").write_text("a,b\n" + rows(0, 20))
        path.with_suffix(".tmp").replace(path)
        assert_counts(await feed.until(20), range(20))


async def test_an_unreadable_successor_does_not_end_the_feed(path):
    async with following(path) as feed:
        await feed.until(10)
        path.write_text("no numbers here\n" * 5000 + "a,b\n" + rows(10, 20))
        found = await feed.until(11)
        assert found.gaps == [10]
        assert found.values[10, 0] == 10


@pytest.mark.parametrize(
    ("header", "row", "encoding"),
    [
        ("a,b\n", "{0},{1}\r\n", "utf-8"),
        ("time;a;b\n", "23:59:{0:02};{0},5;{1}\n", "utf-16"),
        ("", '{{"a": {0}, "b": {1}}}\n', "utf-8"),
        ("time,name,value\n", "17000000{0:02},a,{0}\n17000000{0:02},b,{1}\n", "utf-8"),
        ("", "lab/a {0}\nlab/b {1}\n", "utf-8"),
    ],
    ids=["csv", "utf-16", "json", "long", "capture"],
)
async def test_every_position_resumes_exactly(path, monkeypatch, header, row, encoding):
    monkeypatch.setattr("streamgc_adapters.transports.followed_file.CHUNK", 101)
    monkeypatch.setattr("streamgc_adapters.formats.delimited.detection.HEAD_LINES", 12)
    text = "".join(row.format(n, n % 7) + "oops\n" * (n % 9 == 8) for n in range(40))
    path.write_text(header + text, encoding, newline="")
    expected = read_file(path.parent, path.read_bytes())
    taken, position = [], None
    while sum(map(len, taken)) < 40:
        async with following(path, position) as feed:
            await feed.until(1)
            taken, position = taken + feed.taken, feed.position
    assert len(taken) > 2
    assert_same(gathered(taken), expected)


@pytest.mark.parametrize(("kept", "gaps"), [(True, []), (False, [10])])
async def test_a_restart_notices_a_file_replaced_meanwhile(path, kept, gaps):
    async with following(path) as before:
        await before.until(10)
    append(path, rows(10, 15))
    path.rename(path.with_name("yesterday.log")) if kept else path.unlink()
    path.write_text(rows(15, 40))
    numbers = [n for n in range(40) if kept or not 10 <= n < 15]
    async with following(path, before.position) as after:
        await after.until(len(numbers) - 10)
    assert_counts(gathered(before.taken + after.taken), numbers, gaps)


async def test_a_backlog_on_standard_input_comes_in_large_blocks_to_its_end(path, monkeypatch):
    path.write_text("a,b\n" + rows(0, 50_000).rstrip())
    with path.open() as file:
        monkeypatch.setattr(sys, "stdin", file)
        async with following("-") as feed:
            blocks = [block async for block in feed.source]
    assert_counts(gathered(blocks), range(50_000))
    assert len(blocks) < 10


@pytest.mark.parametrize("connect", [os.pipe, lambda: pty.openpty()[::-1]], ids=["pipe", "tty"])
async def test_standard_input_gives_rows_as_they_come_and_can_be_cancelled(monkeypatch, connect):
    reading, writing = connect()
    with os.fdopen(reading) as file, os.fdopen(writing, "wb", 0) as sender:
        monkeypatch.setattr(sys, "stdin", file)
        async with following("-") as feed:
            sender.write(b'{"a": 0, "b": 1}\n')
            await feed.until(1)
            sender.write(b'{"a": 1, "b": NaN}\n')
            assert np.isnan((await feed.until(2)).values[1, 1])
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(feed.until(3), 0.1)
            # No thread is left in a read that would keep the program from ending.
            await asyncio.wait_for(asyncio.get_running_loop().shutdown_default_executor(), 60)
