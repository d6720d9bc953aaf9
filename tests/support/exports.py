"""Tables as other tools lay them out, around known values."""

from datetime import UTC, datetime, timedelta

import numpy as np

VALUES = (np.random.default_rng(0).normal(size=(6000, 2)) + np.array([10, 20])).round(2)
START = datetime(2023, 12, 30, 22, tzinfo=UTC)


def moments(step, count=150, start=START):
    return [start + timedelta(seconds=step * row) for row in range(count)]


def seconds(step, count=150, start=START):
    return start.timestamp() + step * np.arange(count)


def export(head, row, step=60, count=150, start=START):
    """`row` is formatted with the moment `t`, epoch `s`, number `n` and values `a` and `b`."""
    spell = row if callable(row) else row.format
    rows = [
        spell(t=t, s=t.timestamp(), n=n, a=a, b=b)
        for n, (t, (a, b)) in enumerate(zip(moments(step, count, start), VALUES, strict=False))
    ]
    return "\n".join([head, *rows] if head else rows) + "\n"


def assert_signals(table, names=("a", "b"), count=150):
    assert table.channels == tuple(names)
    np.testing.assert_array_equal(table.values, VALUES[:count])
    assert (table.rejected, table.dropped, table.gaps) == ({}, {}, [])
