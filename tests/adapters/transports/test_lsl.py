import time

import numpy as np
import pytest

from streamgc.errors import InputError
from streamgc.monitor.embedded import Monitor
from tests.support.feeds import causal_links, linked_pair, reading, source_of, until
from tests.test_docs import blocks as examples

pytestmark = pytest.mark.isolated


def outlet(name, labels, kind="float32", rate=250):
    import pylsl

    info = pylsl.StreamInfo(name, f"{name} type", len(labels), rate, kind, name)
    channels = info.desc().append_child("channels")
    for label in labels:
        channels.append_child("channel").append_child_value("label", label)
    return pylsl.StreamOutlet(info)


async def test_names_rate_and_times_come_from_the_stream_and_a_loss_is_a_gap():
    x = np.arange(300, dtype=np.int16).reshape(100, 3)
    source = source_of("lsl://My%20cap", missing=4)
    for attempt in range(2):
        cap = outlet("My cap", ["Cz", "Cz", ""], "int16")
        async with reading(source) as blocks:
            await until(cap.have_consumers)
            cap.push_chunk(x)
            await blocks.samples(100)
            del cap
            await until(lambda: blocks.error)
        first = blocks[0]
        assert (first.channels, first.rate, first.gap) == (
            ("Cz", "Cz_2", "ch2"),
            250,
            bool(attempt),
        )
        values = np.concatenate([block.values for block in blocks])
        np.testing.assert_array_equal(values, np.where(x == 4, np.nan, x))
        assert first.times[0] == pytest.approx(time.time(), abs=240)


async def test_an_absent_stream_is_retried_and_one_of_text_is_refused():
    markers = outlet("Markers", ["text"], "string")
    with pytest.raises(InputError, match="carries text"):
        await source_of("lsl://Markers type").__aenter__()
    with pytest.raises(OSError, match=r"no LSL stream is called 'Nobody'.*'Markers'"):
        await source_of("lsl://Nobody").__aenter__()
    del markers


async def test_an_outlet_ends_in_its_link():
    rig = outlet("Rig", ["valve", "flow"])
    async with Monitor("lsl://Rig", order=3) as monitor:
        await until(lambda: any(monitor.snapshot.health.sources.values()) and rig.have_consumers())
        rig.push_chunk(linked_pair(1000).astype(np.float32))
        await until(lambda: monitor.snapshot.samples == 1000)
    assert causal_links(monitor.snapshot) == [("valve", "flow")]
    assert monitor.snapshot.rate == 250


@pytest.mark.parametrize("filters", [(), ("notch:50",)])
async def test_the_eeg_tutorial_live_ends_with_the_true_links_only(tmp_path, monkeypatch, filters):
    """It has hum on every channel. The stream stops 40 s into the seizure."""
    monkeypatch.chdir(tmp_path)
    exec(examples("docs/tutorial-eeg.md", "python")[0], made := {})
    x = made["x"][100 * 200 : 160 * 200].astype(np.float32)
    cap = outlet(name := f"Tutorial{len(filters)}", made["names"], rate=200)
    async with Monitor(f"lsl://{name}", filter=filters, order=8, memory="10s") as monitor:
        await until(lambda: any(monitor.snapshot.health.sources.values()) and cap.have_consumers())
        cap.push_chunk(x)
        await until(lambda: monitor.snapshot.samples == len(x))
        await until(lambda: monitor.snapshot.map and monitor.snapshot.map.samples > len(x) - 2000)
    found, warnings = monitor.snapshot.map, {w.kind: w for w in monitor.snapshot.warnings}
    assert {(k.source, k.target) for k in found.links} == {("T3", t) for t in ("F7", "C3", "T5")}
    assert not warnings.keys() & {"pairs_restarted", "mixed_channels", "cycle"}
    if filters:
        assert "mains_hum" not in warnings
    else:
        assert all("mains hum at 50 Hz" in said for said in found.prepared.values())
        assert warnings["mains_hum"].message.endswith("notch:50.")
