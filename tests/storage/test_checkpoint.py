import numpy as np
import pytest

from streamgc import InputError
from streamgc.storage import checkpoint
from streamgc.storage.checkpoint import Checkpoint, locked

STATE = {"moments": np.array([[1.5, np.nan]]), "count": 2**40, "names": ["a"], "none": None}


def saved(tmp_path, **settings):
    store = Checkpoint(tmp_path, "a/b", settings)
    store.save(STATE)
    return store


def test_what_is_saved_is_loaded(tmp_path):
    np.testing.assert_equal(saved(tmp_path, order=5).load(dict), STATE)


def test_every_damaged_checkpoint_is_set_aside_whole(tmp_path, caplog):
    store = saved(tmp_path)
    good = store.path.read_bytes()
    flipped = [good[:i] + bytes([good[i] ^ 1]) + good[i + 1 :] for i in range(len(good))]
    for number, damaged in enumerate([good[:i] for i in range(len(good))] + flipped, 1):
        store.path.write_bytes(damaged)
        assert store.load(dict) is None
        assert (tmp_path / f"{store.path.name}.aside-{number}").read_bytes() == damaged
        assert "is damaged" in caplog.messages[-1]


def test_a_checkpoint_of_other_settings_is_set_aside_with_the_difference(tmp_path, caplog):
    saved(tmp_path, order=5)
    assert Checkpoint(tmp_path, "a/b", {"order": 3}).load(dict) is None
    assert "order was 5, now 3" in caplog.text
    assert len(list(tmp_path.glob("*.aside-1"))) == 1


def test_a_setting_added_by_a_later_release_does_not_void_a_checkpoint(tmp_path):
    saved(tmp_path, order=5)
    assert Checkpoint(tmp_path, "a/b", {"order": 5, "novelty": 1}).load(dict) is not None


def test_a_checkpoint_of_a_newer_format_is_set_aside(tmp_path, monkeypatch, caplog):
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "FORMAT", checkpoint.FORMAT + 1)
        store = saved(tmp_path)
    assert store.load(dict) is None
    assert "newer streamgc" in caplog.text


def test_a_failed_write_leaves_the_last_checkpoint(tmp_path):
    store = saved(tmp_path)
    store.path.with_name(f"{store.path.name}.partial").symlink_to("/dev/full")
    with pytest.raises(OSError, match="No space"):
        store.save({})
    np.testing.assert_equal(store.load(dict), STATE)


def test_a_state_folder_has_one_owner(tmp_path):
    with locked(tmp_path), pytest.raises(InputError, match="in use"), locked(tmp_path):
        pass
    with locked(tmp_path):
        pass
