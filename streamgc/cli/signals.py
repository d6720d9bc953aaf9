"""Signals and exit, for the times when no event loop is there. It imports nothing slow."""

import os
import signal
import threading

LINGER_SECONDS = 0.3


def hold_sighup() -> None:
    """A SIGHUP waits, rather than ending the process, until `release_sighup`."""
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGHUP})


def release_sighup() -> None:
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGHUP})


def exit_soon(status: int) -> None:
    """Python waits for its threads, and neither the compiler nor a fit can be interrupted."""
    timer = threading.Timer(LINGER_SECONDS, os._exit, [status])
    timer.daemon = True
    timer.start()
