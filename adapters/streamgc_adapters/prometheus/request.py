"""What an address and its options ask of a server."""

import re
from dataclasses import dataclass, replace
from typing import Any
from urllib.parse import unquote, unquote_plus

from streamgc.config.loading import validated
from streamgc.errors import InputError
from streamgc.ingest.discovery import split_parameters
from streamgc.ingest.options import ServerOptions
from streamgc.ingest.options.base import parse_seconds
from streamgc_adapters.cells.times import read_time
from streamgc_adapters.prometheus.promql import Query
from streamgc_adapters.transports.address import Address, parse_address

PORT, TLS_PORT = 9090, 443
DEFAULT_STEPS = 10_000
"""The range that is read unless one is given: as much as the sequential test remembers."""

_SYNONYMS = {"step": "resolution", "token_file": "bearer_file"}
_FORM_ENCODED = re.compile(r"[\w.~+-]*(%[0-9A-F]{2}[\w.~+-]*)+", re.IGNORECASE)


@dataclass(frozen=True)
class Request:
    """`options` are the caller's, under those in the address."""

    address: Address
    options: ServerOptions

    @classmethod
    def parse(cls, url: str, options: Any) -> "Request":
        """From `prometheus[+https]://HOST[:PORT][/PREFIX][?KEY=VALUE&...]`."""
        server, parameters = split_parameters(url)
        server, prefix = re.split(r"(?<![:/])/(?!.*@)|$", server, maxsplit=1)
        port = TLS_PORT if server.lower().startswith("prometheus+https") else PORT
        address = replace(parse_address(server, default_port=port), path=prefix.strip("/"))
        own = {key: getattr(options, key, None) for key in ServerOptions.model_fields}
        given = {key: value for key, value in own.items() if value is not None}
        request = cls(address, validated(ServerOptions, given | _options_in(parameters)))
        for key in ("start", "end"):
            request._moment(key, 0.0)
        return request

    @property
    def secure(self) -> bool:
        return self.address.scheme.endswith("https")

    def queries(self) -> list[Query]:
        if not self.options.query:
            raise InputError(
                f"Say what to read from the Prometheus at {self.address}: give --query EXPRESSION, "
                "or end its address in ?query=EXPRESSION."
            )
        return [Query.parse(text) for text in dict.fromkeys(self.options.query)]

    def end(self, now: float) -> float | None:
        """Where the range ends, if that is given."""
        start, end, length = (
            self._moment("start", now),
            self._moment("end", now),
            self.options.range,
        )
        if start is None or length is None:
            return end
        if end is not None:
            raise InputError("Give two of --start, --end and --range at most.")
        return start + length

    def start(self, now: float, step: float) -> float:
        start, end = self._moment("start", now), min(self.end(now) or now, now)
        if start is None:
            length = self.options.range
            return end - (DEFAULT_STEPS * step if length is None else length)
        if start > end:
            raise InputError(
                "--start is after --end, or in the future. Times with no zone are UTC."
            )
        return start

    def _moment(self, key: str, now: float) -> float | None:
        if (text := getattr(self.options, key)) is None:
            return None
        if (time := read_time(text)) is not None:
            return time.seconds
        try:
            return now - float(parse_seconds(text.removeprefix("now").removeprefix("-") or "0"))
        except ValueError:
            raise InputError(
                f"--{key} {text} is neither a time (2025-03-01T12:00Z) nor a while ago (6h)."
            ) from None


def _options_in(parameters: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for pair in filter(None, re.split(r"&(?=[\w-]+=)", parameters)):
        key, _, value = pair.partition("=")
        key = key.replace("-", "_")
        key = _SYNONYMS.get(key, key)
        # A + is a space where a program encoded the value, and a sum where a person typed it.
        value = unquote_plus(value) if _FORM_ENCODED.fullmatch(value) else unquote(value)
        if key not in ServerOptions.model_fields:
            raise InputError(
                f"A Prometheus address takes query, range, start, end, step and tenant, but no "
                f"'{key}'. A token belongs in the file that --bearer-file names."
            )
        found[key] = [*found.get(key, ()), value] if key == "query" else value
    return found
