"""Options of live sources."""

import re
from datetime import date
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from streamgc.ingest.options.base import Names, Options, Seconds
from streamgc.ingest.options.reading import ReadOptions

Payload = Literal[
    "auto",
    "json",
    "vectors",
    "csv",
    "bare",
    "esphome",
    "zigbee2mqtt",
    "tasmota",
    "shelly",
    "senml",
    "lorawan",
    "kepware",
    "influx",
    "sparkplug",
    "openbci",
    "float32",
]


QUOTED = r""""(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+'|`[^`]*+`"""
"""A string in PromQL."""


def _expressions(value: Any) -> Any:
    """Splits a list of queries at the commas that are outside all brackets and strings."""
    if not isinstance(value, str):
        return value
    cuts, depth = [-1], 0
    for token in re.finditer(rf"{QUOTED}|[][(){{}},]", value):
        depth += (token[0] in {"(", "[", "{"}) - (token[0] in {")", "]", "}"})
        if token[0] == "," and depth == 0:
            cuts.append(token.start())
    parts = (value[start + 1 : stop].strip() for start, stop in pairwise([*cuts, len(value)]))
    return tuple(filter(None, parts))


def _text(value: Any) -> Any:
    """TOML has dates and numbers of its own."""
    return str(value) if isinstance(value, date | int | float) else value


class ServerOptions(Options):
    """How to log in to a broker or a Prometheus server, and what to ask Prometheus for."""

    query: Annotated[tuple[str, ...], BeforeValidator(_expressions)] = Field(
        (), description="PromQL for prometheus://, as EXPRESSION or NAME=EXPRESSION. Repeatable."
    )
    range: Seconds | None = Field(
        None, description="How much of Prometheus' past to read, such as 6h. Default: 10,000 steps."
    )
    start: Annotated[str | None, BeforeValidator(_text)] = Field(
        None, description="Where that range starts: a time (2025-03-01T12:00Z) or a while ago (2d)."
    )
    end: Annotated[str | None, BeforeValidator(_text)] = Field(
        None, description="Where that range ends. Default: now."
    )
    resolution: (
        Annotated[Seconds, Field(ge=0.001), AfterValidator(lambda s: round(s, 3))] | None
    ) = Field(
        None,
        description="The step of Prometheus queries, such as 15s. Default: the scrape interval.",
    )
    tenant: str | None = Field(
        None, pattern=r"^[!-~]+$", description="The tenant at Mimir or Cortex (X-Scope-OrgID)."
    )
    partial_response: bool = Field(
        False, description="Accept what Thanos or VictoriaMetrics answers while a store is down."
    )
    bearer_file: Path | None = Field(
        None, description="A file that holds Prometheus' token (or $STREAMGC_PROMETHEUS_TOKEN)."
    )
    username: str | None = Field(
        None, description="The user at the server. For MQTT, $STREAMGC_MQTT_USERNAME will do."
    )
    password_env: str | None = Field(
        None,
        description="The environment variable that holds the password. "
        "Default for MQTT: STREAMGC_MQTT_PASSWORD.",
    )
    password_file: Path | None = Field(None, description="A file that holds the password.")
    ca_file: Path | None = Field(None, description="A private CA's certificate, for TLS.")
    cert_file: Path | None = Field(None, description="A client certificate, for TLS.")
    key_file: Path | None = Field(None, description="The client certificate's private key.")


class SourceOptions(ServerOptions, ReadOptions):
    """How a live source connects, and how its messages are decoded.

    Examples:
        >>> from streamgc.ingest.options.sources import SourceOptions
        >>> options = SourceOptions(payload="json", fields="power=ENERGY.Power")
        >>> options.fields, options.qos
        (('power=ENERGY.Power',), 1)
    """

    payload: Payload = Field("auto", description="The shape of the messages.")
    fields: Names = Field(
        (), description="Take only these fields of a message, each as PATH or NAME=PATH."
    )
    frame: Names = Field(
        (), description="The values in a float32 frame or an unnamed row: a count, or their names."
    )
    device_field: Names = Field(
        (),
        description="The fields that say which device a message is from, or none. "
        "Default: those named like id, device or sensor, and Telegraf's tags.",
    )
    topic_names: Literal["auto", "short", "full"] = Field(
        "auto",
        description="Put the topic in channel names: where needed, its wildcard part, or in full.",
    )
    qos: int = Field(1, ge=0, le=1, description="MQTT quality of service: 0 or 1.")
    client_id: str | None = Field(
        None,
        min_length=1,
        description="A fixed MQTT client id: the broker then keeps messages between runs.",
    )
    rebirth: bool = Field(
        False, description="Ask a Sparkplug node to repeat a BIRTH message that was missed."
    )
