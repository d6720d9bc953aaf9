"""The HTTP API of Prometheus: credentials, errors and warnings."""

import base64
import os
import ssl
from collections.abc import Callable
from itertools import pairwise
from typing import Any, Self, TypeVar

import aiohttp
import msgspec

from streamgc.errors import InputError
from streamgc_adapters.prometheus.request import Request
from streamgc_adapters.transports.access import client_context, named_password

TOKEN_VARIABLE = "STREAMGC_PROMETHEUS_TOKEN"
MAX_REPLY_BYTES = 2**27
REACH_SECONDS, REPLY_SECONDS = 10, 150
"""The server itself gives up on a query after two minutes, and says so."""
_MOST_HIDDEN_SECONDS = 600
_WHOLE_ANSWERS = {"partial_response": "false", "deny_partial_response": "1"}
"""Thanos and a VictoriaMetrics cluster otherwise leave out a store that is down, and sums fall."""

Data = TypeVar("Data")


class TooMuchError(InputError):
    """The server, or this client, cannot take so long a range at once."""


class QuerySeries(msgspec.Struct):
    """Labels, and (time, value) pairs. The server writes values as text."""

    metric: dict[str, str] = {}
    values: list[tuple[float, str]] = []


class _Result(msgspec.Struct):
    result: list[QuerySeries] | None = None


class _Reply(msgspec.Struct):
    status: str
    data: msgspec.Raw = msgspec.Raw(b"null")
    errorType: str = ""
    error: str = ""
    warnings: list[str] | None = None
    infos: list[str] | None = None


def access(request: Request) -> tuple[dict[str, str], ssl.SSLContext | None]:
    """The headers and the TLS context, read anew from their files."""
    address, options = request.address, request.options
    if not request.secure and (options.ca_file or options.cert_file):
        raise InputError(
            f"Certificates are set, but prometheus://{address} has no TLS. Use prometheus+https://."
        )
    context = client_context(options) if request.secure else None
    tenant = {"X-Scope-OrgID": options.tenant} if options.tenant else {}
    return tenant | _credentials(request), context


def _credentials(request: Request) -> dict[str, str]:
    address, options = request.address, request.options
    if user := address.username or options.username:
        login = f"{user}:{address.password or named_password(options) or ''}"
        return {"Authorization": f"Basic {base64.b64encode(login.encode()).decode()}"}
    token = os.environ.get(TOKEN_VARIABLE, "")
    if options.bearer_file is not None:
        try:
            token = options.bearer_file.read_text("utf-8-sig", "replace")
        except OSError as error:  # Its name is left out, in case someone gave the token itself.
            raise InputError(
                f"Cannot read the file that --bearer-file names: {error.strerror}."
            ) from None
    token = token.strip()
    if not (token.isascii() and token.isprintable()):
        raise InputError("The token for Prometheus should be one line of ASCII text.")
    return {"Authorization": f"Bearer {token}"} if token else {}


class Client:
    """Raises `OSError` for what a retry can mend, and `InputError` for what it cannot.

    Args:
        warn: takes each warning of the server's.
    """

    def __init__(self, request: Request, warn: Callable[[str], None]) -> None:
        self._request, self._warn = request, warn
        address = request.address
        self._hidden: float | None = None
        self._name = f"Prometheus at {address}"
        root = f"{'https' if request.secure else 'http'}://{address}/{address.path}"
        self._api = f"{root.rstrip('/').removesuffix('/api/v1')}/api/v1"

    async def __aenter__(self) -> Self:
        headers, context = access(self._request)
        self._session = aiohttp.ClientSession(
            headers=headers,
            connector=aiohttp.TCPConnector(ssl=context or True),
            timeout=aiohttp.ClientTimeout(REPLY_SECONDS, connect=REACH_SECONDS),
        )
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._session.close()

    async def now(self) -> float:
        """The latest time that the server shows, by its own clock, which stamps its samples."""
        scalar = await self._get("query", dict[str, Any], query="time()")
        result = scalar["result"]  # Some servers answer with a vector.
        now = float(result[0]["value"][0] if scalar["resultType"] == "vector" else result[0])
        if self._hidden is None:
            self._hidden = await self._hidden_before(int(now))
        return now - self._hidden

    async def _hidden_before(self, now: int) -> float:
        """VictoriaMetrics leaves out its last 30 s, or fills them with the value before them."""
        try:
            clock = await self.range("vector(time())", now - _MOST_HIDDEN_SECONDS, now, 1)
        except TooMuchError:
            return 0.0
        pairs = pairwise(clock[0].values if clock else ())
        shown = max((time for (_, before), (time, text) in pairs if text != before), default=now)
        return now - shown + 1 if shown < now else 0.0

    async def instant(self, query: str, time: float) -> list[QuerySeries]:
        return (await self._get("query", _Result, query=query, time=f"{time:.3f}")).result or []

    async def range(self, query: str, start: float, end: float, step: float) -> list[QuerySeries]:
        times = {"start": f"{start:.3f}", "end": f"{end:.3f}", "step": f"{round(step * 1e3)}ms"}
        return (await self._get("query_range", _Result, query=query, **times)).result or []

    async def metric_type(self, metric: str) -> str | None:
        """Such as "counter" or "gauge", if a target that is being scraped states it."""
        try:
            known = await self._get("metadata", dict[str, list[dict[str, Any]]], metric=metric)
        except InputError:  # Not every server has this part of the API.
            return None
        return next((entry.get("type") for entry in known.get(metric, ())), None)

    async def _get(self, path: str, kind: type[Data], **parameters: str) -> Data:
        whole = {} if self._request.options.partial_response else _WHOLE_ANSWERS
        status, body = await self._fetch(path, parameters | whole)
        try:
            reply = msgspec.json.decode(body, type=_Reply)
            if reply.status == "success" and status < 300:
                data = msgspec.json.decode(reply.data, type=kind)
                for warning in [*(reply.warnings or ()), *(reply.infos or ())]:
                    self._warn(f"{self._name} warns: {warning[:300]}")
                return data
        except (msgspec.MsgspecError, UnicodeError, RecursionError):
            reply = _Reply("")
        raise self._refusal(status, reply, parameters.get("query", path))

    async def _fetch(self, path: str, parameters: dict[str, str]) -> tuple[int, bytearray]:
        body = bytearray()
        try:
            # A redirect leads to a login page, or takes the credentials elsewhere.
            get = self._session.get(f"{self._api}/{path}", params=parameters, allow_redirects=False)
            async with get as response:
                async for chunk in response.content.iter_any():
                    body += chunk
                    if len(body) > MAX_REPLY_BYTES:
                        raise TooMuchError(
                            f"A reply of {self._name} exceeds {MAX_REPLY_BYTES >> 20} MiB. "
                            "Narrow the query, or sum its series."
                        )
                return response.status, body
        except aiohttp.ClientConnectorCertificateError as error:
            cause = getattr(error.certificate_error, "verify_message", "it is not valid")
            raise InputError(
                f"The certificate of {self._name} is not trusted: {cause}. "
                "For a private CA, give --ca-file."
            ) from None
        except aiohttp.ClientSSLError:
            raise InputError(
                f"TLS with {self._name} failed. If it has none, use prometheus://; "
                "if it asks for a client certificate, give --cert-file."
            ) from None
        except aiohttp.ClientConnectorError as error:
            number = error.os_error.errno or 0
            cause = os.strerror(number) if number > 0 else error.os_error.strerror
            raise ConnectionError(f"cannot connect to {self._name}: {cause}") from None
        except (aiohttp.ClientError, TimeoutError) as error:
            # The error's own text may hold the request's headers.
            raise ConnectionError(f"{self._name} gave no reply ({type(error).__name__})") from None

    def _refusal(self, status: int, reply: _Reply, query: str) -> Exception:
        said = reply.error[:300]
        if status in {401, 403}:
            return InputError(
                f"{self._name} refused the credentials (HTTP {status}). Give a token with "
                f"--bearer-file or ${TOKEN_VARIABLE}, or --username and --password-file. "
                "Mimir and Cortex also need --tenant."
            )
        refused = f"{self._name} cannot answer '{query[:200]}': {said}"
        if reply.errorType == "timeout" or any(
            words in said
            for words in ("too many samples", "maximum resolution", "exceeds the limit")
        ):
            return TooMuchError(refused)
        if "rpc error" in said:
            return ConnectionError(
                f"a store behind {self._name} is down ({said}); "
                "to read the others alone, give --partial-response"
            )
        if status >= 500 or status in {408, 429}:
            return ConnectionError(f"{self._name} is not ready (HTTP {status}) {said}".strip())
        if said:
            return InputError(refused)
        return InputError(
            f"{self._api} does not answer as Prometheus does (HTTP {status}). Check the port and "
            "the path, and use prometheus+https:// if the server has TLS."
        )
