"""The routes that change something: mutes, and "that was normal"."""

import asyncio
import ipaddress
import socket
import time
from collections.abc import Callable
from dataclasses import asdict
from typing import Any
from urllib.parse import urlsplit

import msgspec
from aiohttp import web

from streamgc.errors import InputError
from streamgc.export.board import Board
from streamgc.export.incident_view import incident_facts
from streamgc.ingest.options.base import parse_seconds
from streamgc.ingest.selection import is_pattern, place_of
from streamgc.limits import MAX_CHANNELS, MAX_NAME_LENGTH
from streamgc.results.controls import ControlRequest, Mute, muted_among
from streamgc.results.snapshot import Snapshot
from streamgc.units import DAY

LONGEST_MUTE = 366 * DAY
CONFIRM_SECONDS, CONFIRM_POLL_SECONDS = 10.0, 0.02
"""How long an answer waits to see that the stream has done it."""

Ask = Callable[[str, ControlRequest], None]


class _Asked(msgspec.Struct, forbid_unknown_fields=True):
    channels: str | list[str] | None = None
    seconds: float | str | None = None


def _refusal(kind: type[web.HTTPError], text: str) -> web.HTTPError:
    return kind(text=f"{text}\n")


def chosen_stream(board: Board, request: web.Request) -> Snapshot:
    """The one that the request names, or else the first."""
    name = request.query.get("stream") or next(iter(board.snapshots), "")
    if name not in board.snapshots:
        raise _refusal(web.HTTPNotFound, "There is no such stream. /api/streams lists them.")
    return board.snapshots[name]


async def _body(request: web.Request) -> _Asked:
    try:
        return msgspec.json.decode(await request.read() or b"{}", type=_Asked)
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        example = '{"channels": "pump*", "seconds": 3600}'
        raise _refusal(web.HTTPBadRequest, f"Send JSON such as {example}: {error}.") from None


def _patterns(asked: str | list[str], known: list[str]) -> list[str]:
    """Text is a list with commas, unless it is one of the known names."""
    if isinstance(asked, str):
        asked = [asked] if asked in known else [part.strip() for part in asked.split(",")]
    if not 0 < len(asked) <= MAX_CHANNELS or not all(0 < len(p) <= MAX_NAME_LENGTH for p in asked):
        raise _refusal(web.HTTPBadRequest, "Give channels as names or patterns, or * for all.")
    return list(dict.fromkeys(asked))


def _seconds(asked: float | str | None) -> float:
    try:
        if 0 < (seconds := parse_seconds(asked) or 0) <= LONGEST_MUTE:
            return float(seconds)
    except ValueError:
        pass
    raise _refusal(web.HTTPBadRequest, "A mute lasts from over 0 seconds to a year: 3600, or 1h.")


def _refuse_unmatched(patterns: list[str], names: tuple[str, ...]) -> None:
    """A mistyped name would look like a mute, and page someone. A new stream has no names yet."""
    for pattern in patterns if names else ():
        if not is_pattern(pattern):
            try:
                place_of(pattern, names, "channels")
            except InputError as error:
                raise _refusal(web.HTTPBadRequest, str(error)) from None
        elif not muted_among(names, [pattern]):
            raise _refusal(web.HTTPBadRequest, f"No channel matches '{pattern}'.")


def _mutes_view(snapshot: Snapshot) -> dict[str, Any]:
    patterns = [mute.channels for mute in snapshot.mutes]
    muted = muted_among(snapshot.channels, patterns)
    return {"mutes": [asdict(mute) for mute in snapshot.mutes], "muted": muted}


class ControlRoutes:
    """The server has checked the token before any of these is called.

    Attributes:
        exposed: whether the server listens beyond loopback.
    """

    def __init__(
        self, board: Board, ask: Ask | None, host: str, page_url: str | None, *, has_token: bool
    ) -> None:
        self._board, self._ask, self._has_token = board, ask, has_token
        self._page = urlsplit((page_url or "").lower())
        self._names = {"localhost", host.lower(), self._page.hostname} - {None}
        self.exposed = False

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/mutes", self._list),
            web.post("/api/mutes", self._mute),
            web.delete("/api/mutes", self._unmute),
            web.post("/api/incidents/{number}/accept", self._accept),
        ]

    @property
    def why_off(self) -> str | None:
        if self._ask is None:
            return "A replay takes no controls."
        if self.exposed and not self._has_token:
            return (
                "Controls are off, because the daemon listens beyond its machine with no token. "
                "Set STREAMGC_TOKEN or --token-file."
            )
        return None

    def _is_own(self, host: str) -> bool:
        """Any site can point a name of its own at this machine, and would then be one origin."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
            if name in self._names or (self.exposed and name == socket.gethostname().lower()):
                return True
            return ipaddress.ip_address(name).is_loopback or self.exposed
        except ValueError:
            return False

    def _guard(self, request: web.Request) -> None:
        if self.why_off:
            raise _refusal(web.HTTPForbidden, self.why_off)
        host, page = request.headers.get("Host", "").lower(), self._page
        if not self._is_own(host):
            fix = "Use the daemon's address, or give this name in --page-url."
            raise _refusal(web.HTTPForbidden, f"Controls are refused under this host name. {fix}")
        own = {None, f"http://{host}", f"https://{host}", f"{page.scheme}://{page.netloc}"}
        origin, site = (request.headers.get(key) for key in ("Origin", "Sec-Fetch-Site"))
        if (origin and origin.lower()) not in own or site not in (None, "same-origin", "none"):
            fix = "Behind a proxy, give the page's address in --page-url."
            raise _refusal(web.HTTPForbidden, f"Controls are refused from another origin. {fix}")

    def _target(self, request: web.Request) -> Snapshot:
        self._guard(request)
        if not request.query.get("stream") and len(self._board.snapshots) > 1:
            raise _refusal(web.HTTPBadRequest, "There are several streams. Say which: stream=NAME.")
        snapshot = chosen_stream(self._board, request)
        if snapshot.health.error:
            raise _refusal(web.HTTPConflict, f"The stream has stopped: {snapshot.health.error}")
        if any(snapshot.settings.get(key) is False for key in ("incidents", "map")):
            raise _refusal(web.HTTPConflict, "The stream's incidents are off.")
        return snapshot

    async def _answer(
        self,
        snapshot: Snapshot,
        asked: ControlRequest,
        is_done: Callable[[Snapshot], bool],
        view: Callable[[Snapshot], dict[str, Any]],
    ) -> web.Response:
        """200 once it is done and saved; 202 if the stream is too busy to have come to it."""
        assert self._ask is not None
        self._ask(snapshot.stream, asked)
        deadline = time.monotonic() + CONFIRM_SECONDS
        while not is_done(snapshot) and time.monotonic() < deadline:
            await asyncio.sleep(CONFIRM_POLL_SECONDS)
            snapshot = self._board.snapshots.get(snapshot.stream, snapshot)
        body = msgspec.json.encode(view(snapshot))
        return web.json_response(body=body, status=200 if is_done(snapshot) else 202)

    async def _list(self, request: web.Request) -> web.Response:
        return web.json_response(_mutes_view(chosen_stream(self._board, request)))

    async def _mute(self, request: web.Request) -> web.Response:
        snapshot, asked, now = self._target(request), await _body(request), time.time()
        patterns = _patterns(
            "*" if asked.channels is None else asked.channels, [*snapshot.channels]
        )
        until = now + _seconds(asked.seconds)
        _refuse_unmatched(patterns, snapshot.channels)
        if len({*patterns, *(mute.channels for mute in snapshot.mutes)}) > MAX_CHANNELS:
            raise _refusal(web.HTTPConflict, f"At most {MAX_CHANNELS:,} mutes can be in force.")
        mutes = tuple(Mute(pattern, now, until) for pattern in patterns)

        def is_done(state: Snapshot) -> bool:
            return mutes[0] in state.mutes or time.time() > until

        return await self._answer(snapshot, ControlRequest(mute=mutes), is_done, _mutes_view)

    async def _unmute(self, request: web.Request) -> web.Response:
        snapshot, asked = self._target(request), await _body(request)
        known = [mute.channels for mute in snapshot.mutes]
        patterns = known if asked.channels is None else _patterns(asked.channels, known)
        if unknown := [pattern for pattern in patterns if pattern not in known]:
            there = f"Those in force are: {', '.join(known)}." if known else "None is in force."
            raise _refusal(web.HTTPNotFound, f"There is no mute of '{unknown[0]}'. {there}")

        def is_done(state: Snapshot) -> bool:
            return set(patterns).isdisjoint(mute.channels for mute in state.mutes)

        asking = ControlRequest(unmute=tuple(patterns))
        return await self._answer(snapshot, asking, is_done, _mutes_view)

    async def _accept(self, request: web.Request) -> web.Response:
        snapshot, text = self._target(request), request.match_info["number"]
        number = int(text) if text.isdecimal() and len(text) < 19 else 0
        if not 0 < number <= snapshot.incident_count:
            raise _refusal(web.HTTPNotFound, "There is no such incident.")

        def is_done(state: Snapshot) -> bool:
            return all(incident.number != number for incident in state.open_incidents)

        def view(state: Snapshot) -> dict[str, Any]:
            kept = (incident_facts(i, state.rate) for i in state.incidents if i.number == number)
            return next(kept, {"number": number})

        if is_done(snapshot):
            raise _refusal(web.HTTPConflict, f"Incident {number} is already over.")
        return await self._answer(snapshot, ControlRequest(accept=number), is_done, view)
