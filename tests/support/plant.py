"""A small plant with one known link, in the forms that tests feed it."""

import json

import numpy as np

CHANNELS = ("valve", "flow", "noise")
LINK = ("valve", "flow")


def plant(samples, seed=0):
    values = np.random.default_rng(seed).standard_normal((samples, 3))
    values[1:, 1] += 0.6 * values[:-1, 0]
    return values


def csv_text(values, header=CHANNELS):
    rows = [header] if header else []
    rows += [map(repr, row) for row in values.tolist()]
    return "".join(",".join(row) + "\n" for row in rows)


def messages(values, counter=None):
    """A JSON object a sample; with `counter`, numbered from that value in the field `n`."""
    rows = [dict(zip(CHANNELS, row, strict=True)) for row in values.tolist()]
    if counter is not None:
        rows = [row | {"n": number} for number, row in enumerate(rows, counter)]
    return [json.dumps(row).encode() for row in rows]


def lines(values, counter=None):
    return b"".join(message + b"\n" for message in messages(values, counter))
