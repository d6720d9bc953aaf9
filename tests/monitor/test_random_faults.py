"""A few of the faults of `benchmarks/faults.py`, against a real broker and a real full disk."""

import asyncio

from streamgc import Monitor
from streamgc.results.events import json_lines
from tests.support.commands import strict_json
from tests.support.faults import KINDS, ROUND, Trial, numbered, results, unaccounted
from tests.support.monitors import send, until
from tests.support.programs import free_port


def test_through_a_fault_of_each_kind_every_sample_is_processed_once_or_counted(tmp_path):
    with Trial(tmp_path, seed=0, counter=True) as trial:
        for kind in KINDS:
            trial.befall(kind)
        summary = trial.finish()[-1]
    assert unaccounted(summary, trial.sent) == 0
    assert summary["samples"] > trial.sent / 2


async def unbroken(count):
    port = free_port()
    async with Monitor(f"tcp-listen://127.0.0.1:{port}", exclude="n", order=2, step=100) as monitor:
        await send(monitor, port, b"\n".join([*numbered(0, count), b""]))
        await until(monitor, lambda snapshot: snapshot.samples == count)
    return strict_json(b"\n".join(json_lines([event async for event in monitor])).decode())


def test_kills_alone_lose_nothing_and_change_no_result(tmp_path):
    with Trial(tmp_path, seed=3, counter=False) as trial:
        trial.send(ROUND - 500)
        for _ in range(2):
            trial.befall("sigkill")
        events = trial.finish(upto=ROUND + 500)
    assert (events[-1]["samples"], events[-1]["gaps"]) == (trial.sent, 0)
    assert results(events) == results(asyncio.run(unbroken(trial.sent)))
