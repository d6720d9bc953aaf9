"""Sends events or samples to an MQTT topic."""

from typing import Self

import aiomqtt

from streamgc.errors import InputError
from streamgc.ingest.options import SourceOptions
from streamgc.ingest.source import Publisher, UnsendableError
from streamgc_adapters.transports.mqtt_access import address_and_topic, check_access
from streamgc_adapters.transports.mqtt_client import connect, random_id

_PUBLISH_OVERHEAD = 10
"""The most that a PUBLISH packet has besides its topic and its payload."""
_REFUSED_FOR_GOOD = {"Packet too large", "Payload format invalid"}


class MqttPublisher(Publisher):
    """Publishes to a topic. At QoS 1, `send` returns once the broker has the message."""

    def __init__(self, url: str, *, options: SourceOptions) -> None:
        super().__init__(url, options=options)
        self._address, self._topic = address_and_topic(
            url, aiomqtt.Topic, "one to publish to has no + or #"
        )

    def check_setup(self) -> None:
        check_access(self._address, self.options)

    async def __aenter__(self) -> Self:
        # Not `client_id`: the broker would disconnect the source that uses it.
        self._connection = await connect(self._address, self.options, random_id())
        self._room = self._connection.max_packet - len(self._topic.encode()) - _PUBLISH_OVERHEAD
        self.max_bytes = int(min(type(self).max_bytes, self._room))
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._connection.close()

    async def send(self, message: bytes) -> None:
        connection, broker = self._connection, f"The broker at {self._address}"
        if len(message) > self._room:
            raise UnsendableError(
                f"{broker} takes packets of up to {connection.max_packet:,} bytes, and a message "
                f"has {len(message):,}. Raise its limit (max_packet_size in Mosquitto)."
            )
        qos = min(self.options.qos, connection.max_qos)
        await connection.unless_lost(connection.publish(self._topic, message, qos))
        if (refusal := connection.refusal) in _REFUSED_FOR_GOOD:
            raise UnsendableError(f"{broker} refused {len(message):,} bytes ({refusal}).")
        if refusal:
            raise InputError(
                f"{broker} refused a message for '{self._topic}' ({refusal}). "
                "Check what the user may write."
            )
