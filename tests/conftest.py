import gc
import os
import socket
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from streamgc.__main__ import OBJECTS_A_COLLECTION
from tests.support.programs import skip_for_lack

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


gc.set_threshold(OBJECTS_A_COLLECTION)


def pytest_collection_finish():
    gc.freeze()  # The libraries that the tests import would otherwise be searched again and again.


def pytest_runtest_setup(item):
    if item.get_closest_marker("isolated") and not only_loopback():
        skip_for_lack("needs a loopback-only network: run it through tests/loopback-only")


def only_loopback():
    import psutil

    return all(
        address.address in {"127.0.0.1", "::1"}
        for addresses in psutil.net_if_addrs().values()
        for address in addresses
        if address.family in {socket.AF_INET, socket.AF_INET6}
    )


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings, which are not part of the project."""
    beside = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("STREAMGC_TEST_DATA", beside))
    if not folder.is_dir():
        pytest.skip("needs the public recordings: set STREAMGC_TEST_DATA to their folder")
    return folder
