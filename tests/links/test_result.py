import pickle
from dataclasses import replace
from pathlib import Path

import msgspec

from streamgc import DirectLink, Map, PossibleLink, SameSample

LINK = DirectLink("a", "b", 0.2, 1, 3, None, (0.0, 0.5))
OLD = Map(channels=("a", "b", "c"), links=[LINK], same_sample=[SameSample("b", "c", 0.5)])
NEW = Map(
    channels=OLD.channels,
    links=[replace(LINK, shape="nonlinear")],
    same_sample=[SameSample("b", "c", 0.5, confidence=0.99)],
    possible=[PossibleLink.of(replace(LINK, target="c"), "it changed only twice")],
)


def test_a_map_is_stored_whole():
    state = NEW.get_state()
    excerpt = {"excerpt": state.pop("excerpt")}
    restored = Map.restored(msgspec.json.decode(msgspec.json.encode(state)) | excerpt)
    for copy in restored, pickle.loads(pickle.dumps(NEW)):
        assert (copy.links, copy.same_sample) == (NEW.links, NEW.same_sample)
        assert copy.possible == NEW.possible


def test_a_map_pickled_by_the_second_release_opens():
    found = pickle.loads((Path(__file__).parents[1] / "fixtures/format-2/map.pickle").read_bytes())
    assert found.to_dict() == OLD.to_dict()
