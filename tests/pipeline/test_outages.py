import numpy as np
import pytest

from streamgc import Block
from streamgc.config.options import StreamSettings
from streamgc.pipeline.pipeline import Pipeline
from tests.support.plant import CHANNELS, plant


@pytest.mark.parametrize("rows", [1, 50, 300])
def test_only_a_long_pause_is_an_outage_wherever_the_blocks_are_cut(rows):
    times = 1.79e9 + 10.0 * np.arange(300)
    times[100:] += 50
    times[200:] += 3600
    block = Block(CHANNELS, plant(300), times)
    pipeline = Pipeline("lab", StreamSettings(rate=0.1, map=False, method="none"))
    for start in range(0, 300, rows):
        pipeline.feed(block.rows(start, start + rows))
    pipeline.finish()
    assert pipeline.snapshot().outages == ((times[199], times[200]),)
