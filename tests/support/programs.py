"""System programs, free ports and waiting, for tests that start real servers."""

import os
import shutil
import socket
import time

import pytest


def need(program, package):
    """The program's path. Without it the test skips, or fails where skips are not allowed."""
    path = shutil.which(program, path=os.environ["PATH"] + ":/usr/sbin")
    if path is None:
        skip_for_lack(f"needs {program}: sudo apt-get install {package}")
    return path


def skip_for_lack(reason):
    (pytest.fail if os.environ.get("STREAMGC_TEST_NO_SKIPS") else pytest.skip)(reason)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, what, timeout=120):
    """Poll until `condition()` gives something true, and return that."""
    began = time.monotonic()
    while not (result := condition()):
        if (waited := time.monotonic() - began) > timeout:
            raise TimeoutError(f"still waiting for {what} after {timeout} s")
        time.sleep(min(0.02 + waited / 10, 0.25))  # A scrape takes a core from what it waits for.
    return result


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
