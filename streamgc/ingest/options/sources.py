"""Options of live sources."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from streamgc.ingest.options.base import Names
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
    "influx",
    "sparkplug",
    "openbci",
    "float32",
]


class SourceOptions(ReadOptions):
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
    topic_names: Literal["auto", "short", "full"] = Field(
        "auto",
        description="Put the topic in channel names: where needed, its wildcard part, or in full.",
    )
    username: str | None = Field(
        None, description="The MQTT user. Without it, $STREAMGC_MQTT_USERNAME is used."
    )
    password_env: str | None = Field(
        None,
        description="The environment variable that holds the MQTT password, "
        "if not STREAMGC_MQTT_PASSWORD.",
    )
    password_file: Path | None = Field(None, description="A file that holds the MQTT password.")
    ca_file: Path | None = Field(None, description="A private CA's certificate, for mqtts://.")
    cert_file: Path | None = Field(None, description="A client certificate, for mqtts://.")
    key_file: Path | None = Field(None, description="The client certificate's private key.")
    qos: int = Field(1, ge=0, le=1, description="MQTT quality of service: 0 or 1.")
    client_id: str | None = Field(
        None,
        min_length=1,
        description="A fixed MQTT client id: the broker then keeps messages between runs.",
    )
    rebirth: bool = Field(
        False, description="Ask a Sparkplug node to repeat a BIRTH message that was missed."
    )
