"""Runs a daemon in this process, with its HTTP server, its output and its signals."""

import asyncio
import logging
import math
import re
import signal
import socket
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack, closing, suppress
from dataclasses import replace
from functools import partial
from typing import Any

from streamgc.cli.reloading import Reloader
from streamgc.cli.setup import read_token
from streamgc.cli.signals import exit_soon, release_sighup
from streamgc.config.loading import Config
from streamgc.config.options import DaemonOptions, split_address
from streamgc.errors import InputError
from streamgc.export.background import FLUSH_POLL_SECONDS, BackgroundOutput, background_streams
from streamgc.export.board import Board
from streamgc.export.chronicle import Chronicle
from streamgc.export.http import HttpServer
from streamgc.export.json_events import JsonEvents
from streamgc.export.notices import Notifier, notice_services
from streamgc.export.terminal import Terminal, WarningLog
from streamgc.monitor.daemon import Daemon, StreamFactory
from streamgc.monitor.second_compiler import second_compiler
from streamgc.monitor.sinks import WriteErrors
from streamgc.monitor.stream import LiveStream
from streamgc.results.controls import ControlRequest
from streamgc.results.events import Event
from streamgc.results.exporter import Exporter, Exporters
from streamgc.results.snapshot import Snapshot
from streamgc.storage.checkpoint import locked
from streamgc.storage.logbook import Logbook

log = logging.getLogger("streamgc")

WORK_SECONDS = 3.0
"""After SIGTERM, queued samples and window fits get this long..."""
OUTPUT_SECONDS = 4.5
"""...and the reader of the output until then, so that the daemon is gone within five seconds."""
LAST_WORDS_SECONDS = 0.1
NOTICE_SECONDS = 10.0
"""When the data is simply over, unsent notices get this long."""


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


class _WithDaemonsHealth(Exporter):
    """Shows, in every stream's health, what the history and the notices could not do."""

    def __init__(self, board: Board, errors: WriteErrors, notifier: Notifier) -> None:
        self._board, self._errors, self._notifier = board, errors, notifier

    def publish(self, snapshot: Snapshot, events: Sequence[Event]) -> None:
        errors = {**snapshot.health.write_errors, **self._errors.counts}
        unsent = snapshot.health.unsent_events + self._notifier.unsent
        health = replace(snapshot.health, write_errors=errors, unsent_events=unsent)
        self._board.publish(replace(snapshot, health=health), events)

    def forget(self, stream: str) -> None:
        self._board.forget(stream)


async def _listen(
    stack: AsyncExitStack, options: DaemonOptions, board: Board, any_port: bool, **more: Any
) -> str:
    """Serve the board until the stack closes. Returns the address to give to people."""
    host, port = split_address(options.listen)
    more |= {
        "page_url": options.page_url,
        "token": read_token(options),
        "max_pair_series": options.max_pair_series,
    }
    try:
        http = await stack.enter_async_context(HttpServer(board, host, port, **more))
    except InputError:
        if not any_port:
            raise
        http = await stack.enter_async_context(HttpServer(board, host, 0, **more))
    log.info("Live page at %s/ and metrics at %s/metrics", *[http.url.rstrip("/")] * 2)
    everywhere = r"(?<=//)(0\.0\.0\.0|\[::\])"
    return options.page_url or re.sub(everywhere, socket.gethostname(), http.url)


async def start_http(
    stack: AsyncExitStack, options: DaemonOptions, *, any_port: bool = False
) -> Board:
    """Serve a new board until the stack closes. With `any_port`, a busy port is no obstacle."""
    await _listen(stack, options, board := Board(), any_port)
    return board


async def _operators_exporters(
    stack: AsyncExitStack, options: DaemonOptions, ending: _Ending, any_port: bool
) -> list[Exporter]:
    """The history, the notices and the HTTP server."""
    services = notice_services(options)
    written = {"history": options.state, "notices": services}
    errors = WriteErrors("streamgc", [kind for kind, used in written.items() if used])
    logbook = stack.enter_context(closing(Logbook(options.state, options.history_limit)))
    chronicle = stack.enter_context(closing(Chronicle(logbook, errors)))
    board, page = Board(), None

    def ask(stream: str, request: ControlRequest) -> None:
        assert ending.daemon is not None  # It has put the stream on the board.
        ending.daemon.control(stream, request)

    if options.listen != "off":
        any_port &= "listen" not in options.model_fields_set
        page = await _listen(stack, options, board, any_port, chronicle=chronicle, ask=ask)
    notifier = Notifier(services, page, logbook, errors)
    stack.callback(lambda: notifier.close(min(NOTICE_SECONDS, ending.deadline - time.monotonic())))
    return [chronicle, notifier, *([_WithDaemonsHealth(board, errors, notifier)] if page else [])]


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
        for settings in list(config.streams.values())[:1]:
            stack.enter_context(second_compiler(settings))
        make_stream: StreamFactory = partial(LiveStream, state=options.state, map_first=map_first)
        if options.cluster is not None:
            from streamgc.cluster.fleet import open_fleet

            make_stream = (
                await stack.enter_async_context(open_fleet(options.cluster, options.state))
            ).stream
        exporters: list[Exporter] = [WarningLog()]
        exporters += await _operators_exporters(stack, options, ending, any_port)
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
