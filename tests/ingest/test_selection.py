import pytest

from streamgc.errors import InputError
from streamgc.ingest.options import ReadOptions
from streamgc.ingest.selection import select_channels, unique_names

NAMES = ["flow", "valve", "temp"]


def test_channels_come_in_the_order_asked_for_less_those_excluded():
    assert select_channels(NAMES, ReadOptions(exclude="valve")) == [0, 2]
    assert select_channels(NAMES, ReadOptions(channels="temp,valve,flow", exclude="valve")) == [
        2,
        0,
    ]


@pytest.mark.parametrize("option", ["channels", "exclude"])
def test_an_unknown_name_gets_a_suggestion(option):
    with pytest.raises(InputError, match=rf"--{option} names 'Valv'.*Did you mean 'valve'"):
        select_channels(NAMES, ReadOptions(**{option: "Valv"}))


def test_a_new_name_never_takes_one_that_is_in_use():
    assert unique_names(["a", "a", "a_2", " ", "ch3"]) == ["a", "a_3", "a_2", "ch3_2", "ch3"]
