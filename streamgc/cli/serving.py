"""Runs a daemon in this process, with its HTTP server, its output and its signals."""

import asyncio
import logging
import math
import signal
import sys
import time
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from functools import partial

from streamgc.cli.reloading import Reloader
from streamgc.cli.setup import read_token
from streamgc.cli.signals import exit_soon, release_sighup
from streamgc.config.loading import Config
from streamgc.config.options import DaemonOptions, split_address
from streamgc.errors import InputError
from streamgc.export.background import FLUSH_POLL_SECONDS, BackgroundOutput, background_streams
from streamgc.export.board import Board
from streamgc.export.http import HttpServer
from streamgc.export.json_events import JsonEvents
from streamgc.export.terminal import Terminal, WarningLog
from streamgc.monitor.daemon import Daemon, StreamFactory
from streamgc.monitor.stream import LiveStream
from streamgc.results.exporter import Exporter, Exporters
from streamgc.storage.checkpoint import locked

log = logging.getLogger("streamgc")

WORK_SECONDS = 3.0
"""After SIGTERM, queued samples and window fits get this long..."""
OUTPUT_SECONDS = 4.5
"""...and the reader of the output until then, so that the daemon is gone within five seconds."""
LAST_WORDS_SECONDS = 0.1


class _Ending:
    """Ends the daemon when a signal asks for that, or the output's reader has gone."""

    def __init__(self) -> None:
        self.daemon: Daemon | None = None
        self.deadline = math.inf

    def begin(self) -> None:
        self.deadline = min(self.deadline, time.monotonic() + OUTPUT_SECONDS)
        if self.daemon is not None:
            self.daemon.hurry(WORK_SECONDS)

    async def flush(self, output: BackgroundOutput, errors: BackgroundOutput) -> None:
        """At the end of the data the reader may take its time, until a signal comes."""
        began = time.monotonic()
        while not (output.idle and errors.idle):
            if time.monotonic() > max(self.deadline, began + LAST_WORDS_SECONDS):
                if lines := output.unwritten:
                    log.warning("%d lines of standard output were never read", lines)
                    errors.wait(LAST_WORDS_SECONDS)
                return
            await asyncio.sleep(FLUSH_POLL_SECONDS)


async def start_http(
    stack: AsyncExitStack, options: DaemonOptions, *, any_port: bool = False
) -> Board:
    """Serve a new board until the stack closes. With `any_port`, a busy port is no obstacle."""
    board = Board()
    host, port = split_address(options.listen)
    token = read_token(options)
    server = partial(HttpServer, token=token, max_pair_series=options.max_pair_series)
    try:
        http = await stack.enter_async_context(server(board, host, port))
    except InputError:
        if not any_port:
            raise
        http = await stack.enter_async_context(server(board, host, 0))
    log.info("Live page at %s/ and metrics at %s/metrics", *[http.url.rstrip("/")] * 2)
    return board


async def serve(
    config: Config,
    *,
    as_json: bool,
    reread: Callable[[], Config] | None = None,
    any_port: bool = False,
    map_first: bool = False,
) -> None:
    """Run until every stream has ended, or until SIGINT or SIGTERM. SIGHUP calls `reread`.

    `map_first` is that of `LiveStream`.
    """
    loop, ending = asyncio.get_running_loop(), _Ending()
    own_process = sys.stdout is sys.__stdout__

    def on_closed() -> None:
        with suppress(RuntimeError):  # The loop has ended.
            loop.call_soon_threadsafe(ending.begin)

    with background_streams(on_closed) as (output, errors):
        try:
            await _run_daemon(
                config, ending, reread, as_json=as_json, any_port=any_port, map_first=map_first
            )
        finally:
            await ending.flush(output, errors)
            if own_process:  # Too late for a reload, and no reason to die.
                loop.remove_signal_handler(signal.SIGHUP)
                signal.signal(signal.SIGHUP, signal.SIG_IGN)
    if own_process and ending.deadline < math.inf:
        exit_soon(int(output.reader_gone))
    if output.reader_gone:
        raise BrokenPipeError


async def _run_daemon(
    config: Config,
    ending: _Ending,
    reread: Callable[[], Config] | None,
    *,
    as_json: bool,
    any_port: bool,
    map_first: bool,
) -> None:
    options, loop = config.daemon, asyncio.get_running_loop()
    async with AsyncExitStack() as stack:
        if options.state is not None:
            stack.enter_context(locked(options.state))
        make_stream: StreamFactory = partial(LiveStream, state=options.state, map_first=map_first)
        if options.cluster is not None:
            from streamgc.cluster.fleet import open_fleet

            make_stream = (
                await stack.enter_async_context(open_fleet(options.cluster, options.state))
            ).stream
        exporters: list[Exporter] = [WarningLog()]
        if options.listen != "off":
            unasked = "listen" not in options.model_fields_set
            exporters.append(await start_http(stack, options, any_port=any_port and unasked))
        if as_json:
            exporters.append(JsonEvents())
        else:
            exporters.append(terminal := Terminal(live=True, decisions=options.decisions))
            stack.callback(terminal.close)
        ending.daemon = daemon = Daemon(config.streams, Exporters(*exporters), make_stream)
        reloader = Reloader(daemon, options, reread)
        stack.callback(reloader.close)

        def interrupt() -> None:
            ending.begin()
            # A second Ctrl-C does not wait. Not at once, since a wrapper may pass the first on too.
            loop.call_later(0.5, signal.signal, signal.SIGINT, signal.SIG_DFL)

        loop.add_signal_handler(signal.SIGTERM, ending.begin)
        loop.add_signal_handler(signal.SIGINT, interrupt)
        loop.add_signal_handler(signal.SIGHUP, reloader.ask)
        release_sighup()
        await daemon.run()
