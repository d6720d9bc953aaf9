import numpy as np
import pytest

from streamgc.ingest.block import Block
from streamgc.storage.journal import Journal
from tests.support.disk import filled, small_disk


def block(start, stop, **fields):
    return 0, Block(("n",), np.arange(start, stop, dtype=float)[:, None], **fields)


def opened(folder, cut=None, **settings):
    journal = Journal(folder, "a/b", settings)
    return journal, journal.recover(cut)


def numbers(found):
    return [n for _, each in found.blocks for n in each.values[:, 0].tolist()]


def test_every_field_of_a_block_comes_back(tmp_path):
    journal, _ = opened(tmp_path)
    fields = {"rate": 2.0, "gap": True, "sparse": True, "received": 5.0, "position": {"at": 1}}
    journal.write([block(0, 2, times=np.ones(2), on_change=True, **fields)], {"note": 1})
    journal.close()
    found = opened(tmp_path)[1]
    [(_, back)] = found.blocks
    assert {key: getattr(back, key) for key in fields} == fields
    assert (back.times.tolist(), back.on_change, found.notes) == ([1, 1], True, [{"note": 1}])


def test_what_still_waited_at_a_checkpoint_is_kept_until_one_has_it(tmp_path):
    journal, _ = opened(tmp_path)
    journal.write([block(0, 5), block(5, 8)], {"old": 1})
    journal.trim(cut := journal.cut(waiting=3))
    journal.write([block(8, 9)], {"new": 1})
    journal.close()
    journal, found = opened(tmp_path, cut)
    assert (numbers(found), found.notes, found.missing) == ([5, 6, 7, 8], [{"new": 1}], 0)
    journal.trim(journal.cut(waiting=0))
    assert not list(tmp_path.iterdir())


def test_a_journal_cut_off_anywhere_gives_its_whole_frames(tmp_path):
    journal, _ = opened(tmp_path)
    for n in range(3):
        journal.write([block(n, n + 1)], {})
    journal.close()
    [path] = tmp_path.iterdir()
    whole, seen = path.read_bytes(), []
    for length in range(len(whole) + 1):
        path.write_bytes(whole[:length])
        seen.append(tuple(numbers(opened(tmp_path)[1])))
    assert list(dict.fromkeys(seen)) == [(), (0,), (0, 1), (0, 1, 2)]


def test_what_a_full_disk_kept_out_is_counted_and_marked_as_a_gap():
    with small_disk("256k") as disk:
        journal, _ = opened(disk)
        journal.write([block(0, 5)], {})
        with filled(disk), pytest.raises(OSError, match="No space"):
            journal.write([block(5, 2005)], {})
        journal.write([block(2005, 2006), block(2006, 2007)], {})
        journal.close()
        found = opened(disk)[1]
    assert (found.missing, [each.gap for _, each in found.blocks]) == (2000, [False, True, False])


@pytest.mark.parametrize("lost_checkpoint", [False, True])
def test_a_journal_that_follows_from_nothing_is_counted_and_not_used(tmp_path, lost_checkpoint):
    journal, _ = opened(tmp_path, order=5)
    if lost_checkpoint:
        journal.write([block(0, 1)], {})
        journal.trim(journal.cut(waiting=0))
    journal.write([block(1, 4)], {})
    journal.close()
    found = opened(tmp_path, order=5 if lost_checkpoint else 2)[1]
    assert (found.blocks, found.missing, list(tmp_path.iterdir())) == ([], 3, [])
