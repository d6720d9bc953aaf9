"""The HTTP server: metrics, health, JSON, server-sent events and the live page."""

import asyncio
import base64
import binascii
import contextlib
import gzip
import hmac
import ipaddress
import logging
import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, Self, TypeVar

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from streamgc.errors import InputError
from streamgc.export.assets import PLOTLY_SCRIPT, SHARED_SCRIPTS, asset, page_html
from streamgc.export.board import Board
from streamgc.export.chronicle import Chronicle
from streamgc.export.control_routes import Ask, ControlRoutes, chosen_stream
from streamgc.export.history import History
from streamgc.export.incident_view import incident_facts, incident_view
from streamgc.export.map_view import evidence_view
from streamgc.export.metrics import render_metrics
from streamgc.export.overview import Updates
from streamgc.export.views import pair_view, stream_view
from streamgc.ingest.options.base import number_or_nan
from streamgc.links.result import Map
from streamgc.results.snapshot import Snapshot

log = logging.getLogger("streamgc")

PUSH_SECONDS = 0.5
GZIP_LEVEL = 3
"""Metrics repeat themselves so much that a higher level gains little."""
_SCRIPTS = [*SHARED_SCRIPTS, "answers.js", "live.js"]
_OPEN_ROUTES = {"/healthz", "/readyz"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:",
    "X-Content-Type-Options": "nosniff",
}

_T = TypeVar("_T")
_View = Callable[[Snapshot, History], dict[str, Any]]


def _offered_token(request: web.Request) -> bytes:
    """A bearer token; or, from a browser's own prompt, the password of basic authentication."""
    scheme, _, value = request.headers.get("Authorization", "").partition(" ")
    offered = value.strip().encode(errors="replace")
    if scheme.lower() == "basic":
        with contextlib.suppress(binascii.Error):
            return base64.b64decode(offered).partition(b":")[2]
    return offered if scheme.lower() == "bearer" else b""


def _accepts_gzip(request: web.Request) -> bool:
    offers = request.headers.get("Accept-Encoding", "").lower().replace(" ", "").split(",")
    weights = {name: weight for name, _, weight in (offer.partition(";q=") for offer in offers)}
    weight = weights.get("gzip", weights.get("*"))
    return weight is not None and (not weight or bool(weight.strip("0.")))


def _ends(request: web.Request, channels: tuple[str, ...]) -> tuple[str, str]:
    source, target = (request.query.get(role, "") for role in ("source", "target"))
    if source not in channels or target not in channels:
        raise web.HTTPNotFound(text="Give source and target, each a channel of the stream.\n")
    return source, target


def _since(request: web.Request) -> float:
    if math.isnan(since := number_or_nan(request.query.get("since", "-inf"))):
        raise web.HTTPBadRequest(text="Give since in seconds from 1970.\n")
    return since


def _obstacles(snapshot: Snapshot) -> list[str]:
    health = snapshot.health
    if health.error:
        return [f"{snapshot.stream} has stopped: {health.error}"]
    if health.dropping:
        return [f"{snapshot.stream} drops every sample, as {health.dropping}"]
    if not health.sources and not snapshot.samples:
        return [f"{snapshot.stream} is starting"]
    return [
        f"{snapshot.stream}: {s} is not connected" for s, up in health.sources.items() if not up
    ]


class HttpServer:
    """Serves a board, as `async with HttpServer(...) as server`.

    Attributes:
        url: the address, with the real port if 0 was asked for.
    """

    def __init__(
        self,
        board: Board,
        host: str,
        port: int,
        *,
        token: str | None = None,
        max_pair_series: int,
        chronicle: Chronicle | None = None,
        ask: Ask | None = None,
        page_url: str | None = None,
    ) -> None:
        self._board, self._host, self._port, self._chronicle = board, host, port, chronicle
        self._controls = ControlRoutes(board, ask, host, page_url, has_token=token is not None)
        self._token, self._max_pair_series = token, max_pair_series
        # Its own threads: however busy the sources keep the loop's, a scrape is answered.
        self._threads = ThreadPoolExecutor(2, "streamgc-http")
        self._closing = asyncio.Event()
        app = web.Application(middlewares=[self._authorised])
        app.add_routes(
            [
                web.get("/", self._page),
                web.get("/static/{name}", self._static),
                web.get("/metrics", self._metrics),
                web.get("/healthz", self._healthz),
                web.get("/readyz", self._readyz),
                web.get("/api/", self._streams),
                web.get("/api/streams", self._streams),
                web.get("/api/state", self._state),
                web.get("/api/pair", self._pair),
                web.get("/api/events", self._events),
                web.get("/api/map", self._map),
                web.get("/api/link", self._link),
                web.get("/api/incident", self._incident),
                web.get("/api/incidents", self._incidents),
                web.get("/api/history", self._history),
                web.get("/api/page", self._updates),
                *self._controls.routes(),
            ]
        )
        # aiohttp would log each malformed request with a traceback, and with its headers.
        silent = logging.Logger("streamgc.http", logging.CRITICAL)
        self._runner = web.AppRunner(app, access_log=None, logger=silent, shutdown_timeout=1)
        self.url = ""

    async def __aenter__(self) -> Self:
        await self._runner.setup()
        try:
            await web.TCPSite(self._runner, self._host, self._port).start()
        except OSError as error:
            await self.__aexit__()
            number = error.errno or 0  # Below 0 for a host that cannot be looked up.
            cause = os.strerror(number) if number > 0 else error.strerror or error
            raise InputError(
                f"Cannot listen on {self._host}:{self._port}: {cause}. "
                "Give --listen another HOST:PORT, or off."
            ) from error
        host, port, *_ = self._runner.addresses[0]
        self.url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
        bound = [ipaddress.ip_address(address[0]) for address in self._runner.addresses]
        self._controls.exposed = not all(address.is_loopback for address in bound)
        if self._token is None and self._controls.exposed:
            log.warning(
                "%s is open beyond this machine with no token, so its controls are off. "
                "Set STREAMGC_TOKEN or --token-file.",
                self.url,
            )
        return self

    async def __aexit__(self, *_: object) -> None:
        self._closing.set()
        await self._runner.cleanup()
        self._threads.shutdown(wait=False)

    def _trusts(self, request: web.Request) -> bool:
        token = self._token
        return token is None or hmac.compare_digest(_offered_token(request), token.encode())

    @web.middleware
    async def _authorised(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path not in _OPEN_ROUTES and not self._trusts(request):
            asked = [("WWW-Authenticate", f'{s} realm="streamgc"') for s in ("Bearer", "Basic")]
            text = "Send the token as a bearer token, or as the password of any user.\n"
            return web.Response(status=401, text=text, headers=asked)
        try:
            return await handler(request)
        except (web.HTTPException, ConnectionError):
            raise
        except Exception:
            log.exception("Could not answer %s", request.path)
            raise

    async def _off_loop(self, work: Callable[[], _T]) -> _T:
        return await asyncio.get_running_loop().run_in_executor(self._threads, work)

    async def _json(self, make: Callable[[], Any]) -> web.Response:
        body = await self._off_loop(lambda: msgspec.json.encode(make()))
        return web.Response(body=body, content_type="application/json", headers=_HEADERS)

    def _chosen(self, request: web.Request) -> tuple[Snapshot, History]:
        snapshot = chosen_stream(self._board, request)
        return snapshot, self._board.histories[snapshot.stream]

    async def _page(self, _request: web.Request) -> web.Response:
        scripts = "".join(f'<script src="static/{name}"></script>' for name in _SCRIPTS)
        head = '<link rel="stylesheet" href="static/style.css">'
        text = page_html(title="streamgc", head=head, scripts=scripts)
        return web.Response(text=text, content_type="text/html", headers=_HEADERS)

    async def _static(self, request: web.Request) -> web.FileResponse:
        if (name := request.match_info["name"]) not in {*_SCRIPTS, "style.css", PLOTLY_SCRIPT}:
            raise web.HTTPNotFound
        return web.FileResponse(asset(name), headers={"Cache-Control": "no-cache"})

    async def _metrics(self, request: web.Request) -> web.Response:
        snapshots = list(self._board.snapshots.values())
        most, choices = self._max_pair_series, self._board.pair_choices
        body = await self._off_loop(partial(render_metrics, snapshots, most, choices))
        headers = {
            "Content-Type": "text/plain; version=0.0.4; charset=utf-8",
            "Vary": "Accept-Encoding",
        }
        if _accepts_gzip(request):
            body = await self._off_loop(partial(gzip.compress, body, GZIP_LEVEL))
            headers["Content-Encoding"] = "gzip"
        return web.Response(body=body, headers=headers)

    async def _healthz(self, _request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def _readyz(self, request: web.Request) -> web.Response:
        snapshots = self._board.snapshots.values()
        obstacles = (
            [line for s in snapshots for line in _obstacles(s)] if snapshots else ["starting"]
        )
        if not obstacles:
            return web.Response(text="ready\n")
        lines = obstacles if self._trusts(request) else ["not ready"]
        return web.Response(status=503, text="\n".join([*lines, ""]))

    async def _streams(self, _request: web.Request) -> web.Response:
        return await self._json(partial(dict, streams=list(self._board.snapshots)))

    async def _state(self, request: web.Request) -> web.Response:
        return await self._json(partial(stream_view, *self._chosen(request)))

    async def _pair(self, request: web.Request) -> web.Response:
        snapshot, history = self._chosen(request)
        ends = map(snapshot.channels.index, _ends(request, snapshot.channels))
        return await self._json(partial(pair_view, history, *ends))

    def _mapped(self, request: web.Request) -> tuple[Map, History]:
        _, history = self._chosen(request)
        if history.map is None:
            raise web.HTTPNotFound(text="The stream has no map yet, or its map is off.\n")
        return history.map, history

    async def _map(self, request: web.Request) -> web.Response:
        return await self._json(self._mapped(request)[0].to_dict)

    async def _link(self, request: web.Request) -> web.Response:
        found, history = self._mapped(request)
        pairs = [_ends(request, found.channels)]
        return await self._json(partial(evidence_view, found, history, pairs))

    async def _incident(self, request: web.Request) -> web.Response:
        snapshot, number = self._chosen(request)[0], request.query.get("number")
        for incident in snapshot.incidents[::-1]:
            if number in (None, str(incident.number)):
                return await self._json(partial(incident_view, incident, snapshot.rate))
        if self._chronicle:
            found = await self._off_loop(partial(self._chronicle.incident, snapshot.stream, number))
            if found:
                return await self._json(found.copy)
        raise web.HTTPNotFound(text="No such incident is kept.\n")

    async def _incidents(self, request: web.Request) -> web.Response:
        snapshot, since, chronicle = self._chosen(request)[0], _since(request), self._chronicle
        if chronicle:
            return await self._json(lambda: {"incidents": chronicle.incidents(snapshot, since)})
        facts = [incident_facts(incident, snapshot.rate) for incident in snapshot.incidents]
        return await self._json(partial(dict, incidents=facts))

    async def _history(self, request: web.Request) -> web.Response:
        snapshot, since = self._chosen(request)[0], _since(request)
        if self._chronicle is None:
            raise web.HTTPNotFound(text="A replay keeps no history.\n")
        return await self._json(partial(self._chronicle.past, snapshot, since))

    async def _events(self, request: web.Request) -> web.StreamResponse:
        return await self._push(request, stream_view)

    async def _updates(self, request: web.Request) -> web.StreamResponse:
        pairs, wanted = request.query.get("view") == "pairs", request.query.getall("channel", [])
        updates = Updates(pairs=pairs, wanted=wanted)

        def view(snapshot: Snapshot, history: History) -> dict[str, Any]:
            everyone = list(self._board.snapshots.values())
            more: dict[str, Any] = {"alarmed": [each.stream for each in everyone if each.incident]}
            more["controls"] = self._controls.why_off is None
            if self._chronicle:
                more["revision"] = self._chronicle.revisions[snapshot.stream]
            return updates.next(snapshot, history, **more)

        return await self._push(request, view)

    async def _push(self, request: web.Request, view_of: _View) -> web.StreamResponse:
        """Pushes the latest state. A slow client misses states; nothing queues up for it."""
        headers = {"Content-Type": "text/event-stream", "Cache-Control": "no-cache"}
        response = web.StreamResponse(headers=headers | {"X-Accel-Buffering": "no"})
        board, sent = self._board, None
        with contextlib.suppress(ConnectionError):
            await response.prepare(request)
            await response.write(b"retry: 1000\n\n")
            while not self._closing.is_set():
                streams, asked = list(board.snapshots), request.query.get("stream")
                name = asked if asked in board.snapshots else next(iter(streams), None)
                message = b":\n\n"
                if name is not None and (snapshot := board.snapshots[name]) is not sent:
                    sent, view = snapshot, partial(view_of, snapshot, board.histories[name])
                    message = await self._off_loop(partial(_event, view, streams))
                await response.write(message)
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._closing.wait(), PUSH_SECONDS)
        return response


def _event(view: Callable[[], dict[str, Any]], streams: list[str]) -> bytes:
    return b"data: " + msgspec.json.encode(view() | {"streams": streams}) + b"\n\n"
