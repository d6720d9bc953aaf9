import numpy as np
import pytest

from streamgc.ingest.block import Block
from streamgc.storage.frames import pack
from streamgc.storage.journal import JOURNAL_MAGIC, Journal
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
        gaps = [each.gap for _, each in found.blocks]
    assert (found.missing, gaps) == (2000, [False, True, False])


@pytest.mark.parametrize("lost_checkpoint", [False, True])
def test_a_journal_that_follows_from_nothing_is_counted_and_not_used(tmp_path, lost_checkpoint):
    journal, _ = opened(tmp_path, order=5)
    if lost_checkpoint:
        journal.write([block(0, 1)], {})
        journal.trim(journal.cut(waiting=0))
    journal.write([block(1, 4)], {})
    journal.close()
    found = opened(tmp_path, order=5 if lost_checkpoint else 2)[1]
    assert (numbers(found), found.missing, list(tmp_path.glob("*.journal"))) == ([], 3, [])


def test_a_compressed_write_that_failed_spoils_no_later_one():
    def readings(start, stop):
        return [block(n, n + 1, sparse=True, received=n / 7) for n in range(start, stop)]

    with small_disk("256k") as disk:
        journal, _ = opened(disk)
        journal.write(readings(0, 5), {})
        with filled(disk), pytest.raises(OSError, match="No space"):
            journal.write(readings(5, 2005), {"note": "only in the lost frame"})
        journal.write(readings(2005, 2007), {"note": "only in the lost frame"})
        journal.close()
        found = opened(disk)[1]
        assert (numbers(found), found.missing) == ([0, 1, 2, 3, 4, 2005, 2006], 2000)
    assert found.notes[-1] == {"note": "only in the lost frame"}


def rolled(folder, **options):
    """Three files of two samples each."""
    journal = Journal(folder, "a/b", {}, **options)
    journal.recover(None)
    for n in range(6):
        journal.write([block(n, n + 1, position={"at": n} if n < 3 else None)], {"after": n})
        if n in (1, 3):
            journal.roll({"up to": n})
    journal.close()
    return sorted(folder.iterdir())


def test_a_restart_needs_only_the_last_summary_and_reads_older_samples_as_they_are_taken(tmp_path):
    first, *_ = rolled(tmp_path)
    found, late = opened(tmp_path)[1], []
    assert found.notes == [{"up to": 3}, {"after": 4}, {"after": 5}]
    assert (found.positions, found.end, found.missing) == ({0: {"at": 2}}, 6, 0)
    first.write_bytes(first.read_bytes()[:-1])
    found.on_missing = late.append
    taken = [(each.values.item(), each.gap) for _, each in found.blocks]
    assert (taken, late) == ([(0, False), (2, True), (3, False), (4, False), (5, False)], [1])


def test_sources_that_can_be_read_again_make_up_for_a_hole(tmp_path):
    first, *_ = rolled(tmp_path, rereadable=True)
    first.write_bytes(first.read_bytes()[:-1])
    found = Journal(tmp_path, "a/b", {}, rereadable=True).recover(None)
    assert (numbers(found), found.positions, found.missing) == ([], {}, 0)


def test_a_checkpoint_that_is_renamed_back_finds_its_journal(tmp_path):
    journal, _ = opened(tmp_path, order=5)
    cut = journal.cut(waiting=0)
    journal.write([block(0, 3)], {})
    journal.close()
    other, _ = opened(tmp_path, order=2)
    other.write([block(7, 9)], {})
    other.close()
    found = opened(tmp_path, cut, order=5)[1]
    assert (numbers(found), found.missing) == ([0, 1, 2], 2)


def test_a_journal_of_format_2_is_read(tmp_path):
    head = {"format": 2, "settings": {}, "run": "old", "start": 0}
    row = [0, ["n"], np.array([[4.0]]), None, None, False, False, 1.0, None, False]
    frame = {"start": 0, "blocks": [row], "notes": {}}
    (tmp_path / "a%2Fb.00000001.journal").write_bytes(JOURNAL_MAGIC + pack(head) + pack(frame))
    assert numbers(opened(tmp_path)[1]) == [4]
