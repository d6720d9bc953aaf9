import pytest

from streamgc_adapters.cells.roles import COUNTER, MARKER, TIME, role_of


@pytest.mark.parametrize(
    ("name", "role"),
    [
        ("Timestamp (Formatted)", TIME),
        ("time_ms", TIME),
        ("RECORD", COUNTER),
        ("nSeq", COUNTER),
        ("STI 014", MARKER),
        ("T", None),
        ("response time", None),
        ("particle count", None),
    ],
)
def test_only_a_whole_name_gives_a_role(name, role):
    assert role_of(name) == role
