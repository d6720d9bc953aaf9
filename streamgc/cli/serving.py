"""Runs a daemon in this process, with its HTTP server, its output and its signals."""

import asyncio
import logging
import os
import signal
from collections.abc import Callable
from contextlib import AsyncExitStack
from functools import partial

from streamgc.cli.logs import set_log_level
from streamgc.config.loading import Config
from streamgc.config.options import DaemonOptions, split_address
from streamgc.errors import InputError
from streamgc.export.board import Board
from streamgc.export.http import HttpServer
from streamgc.export.json_events import BackgroundJsonEvents
from streamgc.export.terminal import Terminal, WarningLog
from streamgc.monitor.daemon import Daemon, StreamFactory
from streamgc.monitor.stream import LiveStream
from streamgc.results.exporter import Exporter, Exporters
from streamgc.storage.checkpoint import locked

log = logging.getLogger("streamgc")


def _token(options: DaemonOptions) -> str | None:
    if options.token_file is None:
        return os.environ.get("STREAMGC_TOKEN") or None
    try:
        token = options.token_file.read_text(encoding="utf-8-sig").strip()
    except (OSError, UnicodeDecodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise InputError(f"Cannot read the token in {options.token_file}: {cause}.") from None
    if not token:
        raise InputError(f"{options.token_file} is empty. Put the token in it.")
    return token


async def start_http(
    stack: AsyncExitStack, options: DaemonOptions, *, any_port: bool = False
) -> Board:
    """Serve a new board until the stack closes. With `any_port`, a busy port is no obstacle."""
    board = Board()
    host, port = split_address(options.listen)
    server = partial(HttpServer, token=_token(options), max_pair_series=options.max_pair_series)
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
) -> None:
    """Run until every stream has ended, or until SIGINT or SIGTERM. SIGHUP calls `reread`."""
    options, loop = config.daemon, asyncio.get_running_loop()
    async with AsyncExitStack() as stack:
        if options.state is not None:
            stack.enter_context(locked(options.state))
        make_stream: StreamFactory = partial(LiveStream, state=options.state)
        if options.cluster is not None:
            from streamgc.cluster.fleet import open_fleet

            make_stream = (
                await stack.enter_async_context(open_fleet(options.cluster, options.state))
            ).stream
        exporters: list[Exporter] = [WarningLog()]
        if options.listen != "off":
            unasked = "listen" not in options.model_fields_set
            exporters.append(await start_http(stack, options, any_port=any_port and unasked))
        output = (
            BackgroundJsonEvents(on_closed=lambda: loop.call_soon_threadsafe(daemon.stop))
            if as_json
            else Terminal(live=True)
        )
        stack.callback(output.close)
        daemon = Daemon(config.streams, Exporters(*exporters, output), make_stream)

        def stop() -> None:
            daemon.stop()
            # A second Ctrl-C does not wait. Not at once, since a wrapper may pass the first on too.
            loop.call_later(0.5, loop.remove_signal_handler, signal.SIGINT)

        loop.add_signal_handler(signal.SIGTERM, daemon.stop)
        loop.add_signal_handler(signal.SIGINT, stop)
        loop.add_signal_handler(signal.SIGHUP, _reload, daemon, options, reread)
        await daemon.run()


def _reload(daemon: Daemon, options: DaemonOptions, reread: Callable[[], Config] | None) -> None:
    if reread is None:
        log.info("SIGHUP: there is no config file to reload")
        return
    try:
        config = reread()
    except InputError as error:
        log.error("The config was not reloaded, and the old one stays. %s", error)
        return
    set_log_level(config.daemon.log_level)
    changed = [key for key, value in options if value != getattr(config.daemon, key)]
    if fixed := [key for key in changed if key != "log_level"]:
        log.warning("A change of %s takes effect only after a restart", ", ".join(fixed))
    daemon.reload(config.streams)
    log.info("Reloaded the config: %s", ", ".join(list(config.streams)[:20]))
