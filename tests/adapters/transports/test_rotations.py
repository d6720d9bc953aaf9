"""A followed file that is rotated more than once while nobody reads it."""

import gzip
import os

import pytest

from tests.support.feeds import reading, source_of


def rows(start, stop):
    return "a,b\n" + "".join(f"{n},{n % 7}\n" for n in range(start, stop))


def rotated(path, name, text, age):
    file = path.with_name(name)
    file.write_bytes(gzip.compress(text.encode()) if name.endswith(".gz") else text.encode())
    os.utime(file, (age, age))


@pytest.mark.parametrize(
    ("read", "middle", "first", "gaps"),
    [
        ("log.2", "log.1", 10, 0),
        ("log-20260101", "log-20260102", 10, 0),
        ("log.2", "log.1.gz", 10, 0),
        ("log.2.gz", "log.1", 10, 2),
        (None, "log.1", 15, 1),
    ],
)
@pytest.mark.parametrize("last", [40, 25])
async def test_the_files_in_between_are_read_in_order(tmp_path, read, middle, first, gaps, last):
    path = tmp_path / "log"
    rotated(path, "log", rows(0, 10), 1000)
    async with reading(source_of(str(path))) as before:
        await before.samples(10)
    aside = path.rename(tmp_path / (read if read and not read.endswith(".gz") else "other"))
    rotated(path, "log.3", rows(100, 110), 500)
    rotated(path, "log.bak", rows(200, 210), 2500)
    if read:
        rotated(path, read, rows(0, 15), 2000)
    rotated(path, middle, rows(15, 25), 3000)
    path.write_text(rows(25, last) if last > 25 else "")
    if aside.name == "other":
        aside.unlink()
    async with reading(source_of(str(path), before[-1].position)) as after:
        await after.samples(last - first)
    assert after.column("a") == list(range(first, last))
    assert sum(block.gap for block in after) == (gaps if last > 25 else min(gaps, 1))
