import numpy as np
import pytest

from streamgc import analyze
from streamgc.ingest.align import Aligner
from streamgc.ingest.block import Block
from streamgc.ingest.options import ClockOptions
from streamgc.ingest.tally import Tally
from streamgc.tables import table as tables
from tests.support.trials import trials

X = trials(0, 1, 6000)[0]


def gathered(spill):
    """A channel joins late, and there is a gap."""
    blocks = [
        Block(
            ("a", "b", "c")[:width],
            X[at : at + 500, :width],
            np.arange(at, at + 500.0),
            gap=at == 3000,
        )
        for at in range(0, len(X), 500)
        for width in [2 if at < 2000 else 3]
    ]
    clock = Aligner(ClockOptions(), Tally(quiet=True))
    return tables.gathered([(block, 0) for block in blocks], clock, spill=spill)


@pytest.mark.parametrize("method", ["mbts-refined", "pairwise", "lasso"])
def test_a_table_in_a_file_is_the_one_in_memory(monkeypatch, method):
    monkeypatch.setattr(tables, "HELD_BYTES", 10_000)
    held, spilled = gathered(False), gathered(True)
    assert not spilled.values.flags.writeable and (spilled.samples, spilled.gaps) == (6000, 1)
    np.testing.assert_array_equal(np.array(spilled.values), held.values)
    np.testing.assert_array_equal(np.array(spilled.times), held.times)
    one, other = (analyze(table, method, reversal_check=True) for table in (held, spilled))
    np.testing.assert_allclose(one.strength, other.strength)
