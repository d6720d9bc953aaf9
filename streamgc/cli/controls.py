"""`streamgc incidents`, `accept`, `mute` and `unmute`: answers to a running daemon."""

import http.client
import json
import logging
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import urlencode

import typer

from streamgc.cli.flags import Flags, JsonFlag, with_flags
from streamgc.config.loading import load_config, validated
from streamgc.config.options import DaemonOptions, split_address
from streamgc.errors import InputError, listed
from streamgc.export.printable import one_line

log = logging.getLogger("streamgc")

DAEMON_SECONDS = 30.0

_StreamFlag = Annotated[
    str | None, typer.Option("--stream", metavar="NAME", help="Which, if the daemon has several.")
]
_ConfigFlag = Annotated[
    Path | None,
    typer.Option("--config", "-c", metavar="FILE", help="The daemon's, for its address and token."),
]
_of_a_daemon = with_flags(DaemonOptions, only=["listen", "token_file"])


def _daemon(config: Path | None, stream: str | None, flags: Flags) -> Callable[..., Any]:
    """A function from a method, a route and any JSON keys to the daemon's answer."""
    from streamgc.cli.setup import read_token

    options = load_config(config, flags).daemon if config else validated(DaemonOptions, flags)
    if options.listen == "off":
        raise InputError("A daemon with listen = off cannot be reached. Give it a HOST:PORT.")
    host, port = split_address(options.listen)
    host, token = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host), read_token(options)
    headers = {"Authorization": f"Bearer {token}".encode()} if token else {}
    query = urlencode({"stream": stream} if stream else {})

    def ask(method: str, route: str, **body: Any) -> Any:
        connection = http.client.HTTPConnection(host, port, timeout=DAEMON_SECONDS)
        try:
            connection.request(
                method, f"/api/{route}?{query}", json.dumps(body) if body else None, headers
            )
            reply = connection.getresponse()
            text = reply.read().decode(errors="replace").strip()
            answer = json.loads(text) if reply.status < 300 else None
        except (OSError, ValueError, http.client.HTTPException) as error:
            cause = error.strerror if isinstance(error, OSError) else None
            raise InputError(
                f"No daemon answers at {host}:{port}{f' ({cause})' if cause else ''}. "
                "Give its address with --listen, or its --config."
            ) from None
        finally:
            connection.close()
        if reply.status == 401:
            raise InputError("The daemon asks for its token. Set STREAMGC_TOKEN or --token-file.")
        if answer is None:
            raise InputError(text.replace("stream=NAME", "--stream NAME"))
        if reply.status == 202:
            log.warning("The stream is busy, and will do this when it has caught up.")
        return answer

    return ask


def _print_incident(incident: dict[str, Any]) -> None:
    print(one_line("Incident {number}: {text}{others}: {ending}".format_map(incident)))


def _print_mutes(answer: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print(json.dumps(answer))
        return
    for each in answer["mutes"]:
        until = datetime.fromtimestamp(each["until"], UTC)
        print(one_line(f"{each['channels']} is muted until {until:%Y-%m-%d %H:%M:%S} UTC."))
    print(one_line(f"Muted channels: {listed(answer['muted']) or 'none'}."))


@_of_a_daemon
def incidents(
    stream: _StreamFlag = None,
    config: _ConfigFlag = None,
    as_json: JsonFlag = False,
    *,
    flags: Flags,
) -> None:
    """List a running daemon's incidents, oldest first."""
    answer = _daemon(config, stream, flags)("GET", "incidents")
    if as_json or not answer["incidents"]:
        print(json.dumps(answer) if as_json else "No incident.")
        return
    for incident in answer["incidents"]:
        _print_incident(incident)


@_of_a_daemon
def accept(
    number: Annotated[int, typer.Argument(metavar="NUMBER", help="An open incident's.")],
    stream: _StreamFlag = None,
    config: _ConfigFlag = None,
    as_json: JsonFlag = False,
    *,
    flags: Flags,
) -> None:
    """Tell a running daemon that an incident was normal: it closes, and is learnt from."""
    answer = _daemon(config, stream, flags)("POST", f"incidents/{number}/accept")
    if as_json or "text" not in answer:
        print(json.dumps(answer))
    else:
        _print_incident(answer)


@_of_a_daemon
def mute(
    channels: Annotated[
        str,
        typer.Argument(metavar="CHANNELS", help="Names or patterns: 'pump*,valve'; '*' is all."),
    ],
    length: Annotated[str, typer.Option("--for", metavar="TIME", help="30m, 8h, 7d.")] = "1h",
    stream: _StreamFlag = None,
    config: _ConfigFlag = None,
    as_json: JsonFlag = False,
    *,
    flags: Flags,
) -> None:
    """Keep channels of a running daemon from opening incidents for a while, as for maintenance."""
    ask = _daemon(config, stream, flags)
    _print_mutes(ask("POST", "mutes", channels=channels, seconds=length), as_json)


@_of_a_daemon
def unmute(
    channels: Annotated[
        str | None, typer.Argument(metavar="CHANNELS", help="As they were muted. Default: all.")
    ] = None,
    stream: _StreamFlag = None,
    config: _ConfigFlag = None,
    as_json: JsonFlag = False,
    *,
    flags: Flags,
) -> None:
    """End mutes before their time."""
    _print_mutes(_daemon(config, stream, flags)("DELETE", "mutes", channels=channels), as_json)
