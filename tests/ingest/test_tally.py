from streamgc.ingest.discovery import without_secrets
from streamgc.ingest.tally import Tally


def test_every_rejection_is_counted_and_few_are_logged(caplog):
    tally = Tally("lab")
    for _ in range(1000):
        tally.reject("malformed", "not JSON")
    tally.drop("late", 3)
    assert (tally.rejected, tally.dropped) == ({"malformed": 1000}, {"late": 3})
    assert len(caplog.records) == 2


def test_an_address_is_shown_without_its_password():
    assert without_secrets("mqtt://ann:p@ss/w0rd@broker:1883/a/#") == "mqtt://broker:1883/a/#"
    assert without_secrets("mqtt://broker:1883/room@2/#") == "mqtt://broker:1883/room@2/#"
