"""A restore under other `channels` or `exclude` keeps what was learnt of the channels that stay."""

import numpy as np
import pytest

from streamgc import InputError, Monitor
from streamgc.config.identity import changed_settings
from streamgc.config.options import StreamSettings
from streamgc.ingest.block import Block
from streamgc.pipeline.pipeline import Pipeline
from streamgc.results.events import IncidentEvent, WarningEvent
from tests.support.monitors import until
from tests.support.plant import CHANNELS, csv_text, plant

NAMES = ("battery", *CHANNELS)


def restored(pipeline, **options):
    settings = StreamSettings(**pipeline.settings.model_dump(exclude_unset=True) | options)
    (after := Pipeline("lab", settings)).set_state(pipeline.get_state())
    return after


def site(samples):
    return np.c_[np.random.default_rng(9).standard_normal(samples), plant(samples)]


def test_decisions_map_and_incidents_outlast_an_exclusion():
    values = site(3000)
    values[1200:1260, 2] += 8
    before = Pipeline("lab", StreamSettings(method="none", filter="detrend:500"))
    before.feed(Block(NAMES, values[:2000]))
    was, after = before.snapshot(), restored(before, exclude="batt*")
    now = after.snapshot()
    assert (now.channels, now.incident_count, was.incident_count) == (CHANNELS, 1, 1)
    np.testing.assert_allclose(now.statistic, was.statistic[1:, 1:])
    outputs = after.feed(Block(CHANNELS, values[2000:, 1:]))
    before.feed(Block(NAMES, values[2000:]))
    now = after.snapshot()
    assert (now.map.channels, len(now.map.links)) == (CHANNELS, len(was.map.links))
    assert not any(isinstance(output, IncidentEvent) for output in outputs)
    np.testing.assert_allclose(now.statistic, before.snapshot().statistic[1:, 1:])
    again = restored(after, exclude=())
    again.feed(Block(NAMES, values[:10]))
    assert again.snapshot().channels == (*CHANNELS, "battery")


@pytest.mark.parametrize("options", [{}, {"clock": "grid", "rate": 1}, {"order": "auto"}])
@pytest.mark.parametrize("at", [5, 300])
def test_devices_carry_on_without_their_first_key(options, at):
    values, pipeline = site(600), Pipeline("lab", StreamSettings(map=False, **options))
    for second, row in enumerate(values):
        if second == at:
            pipeline = restored(pipeline, exclude="*/on")
        for k, device in enumerate("ab"):
            block = Block(
                (f"{device}/on", f"{device}/x"),
                np.array([[second // 50 % 2, row[1 + k]]]),
                np.array([1.7e9 + second + k / 100]),
                sparse=True,
            )
            pipeline.feed(block if second < at else block.columns(block.channels[1:]))
    snapshot = pipeline.snapshot()
    assert (snapshot.channels, snapshot.health.dropped) == (("a/x", "b/x"), {})
    assert (snapshot.samples >= 597, snapshot.state[0, 1]) == (True, 1)


def test_a_state_with_no_wanted_channel_is_refused_and_float32_names_still_count():
    (pipeline := Pipeline("lab", StreamSettings(map=False))).feed(Block(NAMES, site(50)))
    with pytest.raises(InputError, match="none of its channels"):
        restored(pipeline, channels="vlave")
    one, other = (StreamSettings(payload="float32", channels=c).identity() for c in ("a,b", "b,a"))
    assert changed_settings(one, other)


def test_a_warning_is_not_announced_again_after_a_restore():
    values = plant(3000).cumsum(axis=0)
    unbroken, first = (Pipeline("lab", StreamSettings(map=False, method="none")) for _ in range(2))
    whole = unbroken.feed(Block(CHANNELS, values))
    parts = first.feed(Block(CHANNELS, values[:600]))
    parts += restored(first).feed(Block(CHANNELS, values[600:]))
    warned, again = ([o for o in each if isinstance(o, WarningEvent)] for each in (whole, parts))
    assert warned[0].sample < 600
    assert again == warned


def long_table(values):
    rows = (
        f"{1.7e9 + second:.0f},{name},{value:.4f}\n"
        for second, row in enumerate(values)
        for name, value in zip(NAMES, row, strict=True)
    )
    return "time,name,value\n" + "".join(rows)


@pytest.mark.parametrize("layout", ["wide", "long"])
async def test_a_followed_file_is_read_on_under_the_new_choice(tmp_path, layout):
    values, file = site(901), tmp_path / "lab.csv"
    found, warnings = [], []
    for stop, channels in [(300, "*,absent"), (600, "valve,flow,absent"), (900, "*,absent")]:
        if layout == "wide":
            file.write_text(csv_text(values[:stop], header=NAMES))
        else:  # It ends within a row, whose readings are held back.
            file.write_text("".join(long_table(values[: stop + 1]).splitlines(True)[:-2]))
        options = {"channels": channels, "map": False, "method": "none", "min_effect": 0.1}
        async with Monitor(file, state=tmp_path, **options) as monitor:
            await until(monitor, lambda snapshot, stop=stop: snapshot.samples >= stop)
        found.append(monitor.snapshot.channels)
        warnings += [e.diagnostic.kind async for e in monitor if isinstance(e, WarningEvent)]
    assert (found[:2], set(found[2])) == ([NAMES, CHANNELS[:2]], set(NAMES))
    assert (monitor.snapshot.state[0, 1], warnings.count("channel_not_seen")) == (1, 1)
    assert not list(tmp_path.glob("*aside*"))
