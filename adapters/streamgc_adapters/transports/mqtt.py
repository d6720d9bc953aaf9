"""`mqtt://HOST:PORT/TOPIC`, and `mqtts://` for TLS."""

import asyncio
import secrets
import time
from array import array
from dataclasses import replace
from typing import Any, Self
from urllib.parse import unquote

import aiomqtt
from paho.mqtt.client import MQTTMessage, topic_matches_sub

from streamgc.errors import InputError
from streamgc.ingest.block import Block
from streamgc.ingest.options import SourceOptions
from streamgc.ingest.source import Publisher
from streamgc.ingest.tally import Tally
from streamgc_adapters.payloads import make_decoder
from streamgc_adapters.payloads.sparkplug import rebirth_request
from streamgc_adapters.payloads.topics import has_wildcard
from streamgc_adapters.transports.address import Address, parse_address
from streamgc_adapters.transports.backlog import Backlog
from streamgc_adapters.transports.mqtt_client import Connection, connect
from streamgc_adapters.transports.sockets import BatchSource

NAMED_SESSION_SECONDS = 7 * 86400
SESSION_SECONDS = 300
"""A session with a random id outlasts a lost connection, and soon expires after its process."""
REBIRTH_SECONDS = 30.0
TURN_SECONDS, DRAIN_SECONDS = 0.01, 2.0


def _parse(url: str, kind: type[aiomqtt.Wildcard], rule: str) -> tuple[Address, str]:
    secure = url.lower().startswith("mqtts")
    address = parse_address(url, default_port=8883 if secure else 1883, path="TOPIC")
    topic = unquote(address.path)
    try:
        kind(topic)
    except ValueError:
        raise InputError(f"'{topic}' is not a valid topic: {rule}.") from None
    return address, topic


def _random_id() -> str:
    return f"streamgc{secrets.token_hex(7)}"  # Every broker must take 23 letters and digits.


class MqttSource(BatchSource):
    """Subscribes to a topic. Its position holds the channel names given under a wildcard."""

    can_wait = False

    def __init__(
        self, url: str, *, options: SourceOptions, tally: Tally, position: Any = None
    ) -> None:
        super().__init__(url, options=options, tally=tally, position=position)
        rule = "+ and # each stand for a whole level, and # comes last"
        self._address, self._topic = _parse(url, aiomqtt.Wildcard, rule)
        self._decoder = make_decoder(options, tally, self._topic, position)
        self._identifier = (options.client_id or _random_id()).replace("{topic}", self._topic)
        self._backlog = Backlog(tally)
        # What was acknowledged after the last checkpoint is lost, whatever the session kept.
        self._backlog.gap = position is not None
        self._connection: Connection | None = None
        self._wakeup = asyncio.Event()
        self._connected_before = False
        self._at_least_once = options.qos == 1
        self._digests = array("q", bytes(8 * 2**16))
        self._rebirth_due = 0.0

    async def __aenter__(self) -> Self:
        seconds = NAMED_SESSION_SECONDS if self.options.client_id else SESSION_SECONDS
        # A kept session's messages can come before `connect` has returned.
        early: list[MQTTMessage] = []
        self._connection = connection = await connect(
            self._address,
            self.options,
            self._identifier,
            session_seconds=seconds if self.options.qos else 0,
            listener=early.append,
        )
        kept = connection.session_present and self._at_least_once
        self._backlog.gap = self._backlog.gap or (self._connected_before and not kept)
        self._connected_before = True
        connection.listener = self._on_message
        for message in early:
            self._on_message(message)
        connection.lost.add_done_callback(lambda _: self._wakeup.set())
        try:
            [code] = await connection.unless_lost(
                connection.subscribe(self._topic, self.options.qos)
            )
            if code.is_failure:
                raise InputError(
                    f"The broker at {self._address} refused the subscription to '{self._topic}' "
                    f"({code}). Check what the user may read."
                )
        except BaseException:
            await connection.close()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        assert self._connection is not None
        await self._connection.close()

    def _on_message(self, message: MQTTMessage) -> None:
        topic, payload = message.topic, bytes(message.payload)
        if message.retain:
            self._decoder.survey(payload, topic)
            self.tally.reject("retained", f"the stored message on {topic!r:.100} is no new sample")
        elif self._is_duplicate(message):
            self.tally.reject("duplicate", "the broker sent a message again after a reconnection")
        elif self.options.client_id and not self._is_wanted(topic):
            detail = f"{topic!r:.100} is from an earlier subscription; use a new --client-id"
            self.tally.reject("other_topic", detail)
        else:
            # A broker does not keep what its publisher sent at QoS 0.
            self._at_least_once &= message.qos > 0
            self._backlog.add(self._decoder.decode(payload, topic, time.time()))
            self._wakeup.set()

    def _is_duplicate(self, message: MQTTMessage) -> bool:
        """DUP alone is not enough: the first attempt may never have arrived."""
        if not message.qos:
            return False
        digest = hash((message.topic, bytes(message.payload)))
        repeated = message.dup and self._digests[message.mid] == digest
        self._digests[message.mid] = digest
        return repeated

    def _is_wanted(self, topic: str) -> bool:
        wanted = self._topic
        return topic == wanted or wanted.startswith("$share/") or topic_matches_sub(wanted, topic)

    async def _next_batch(self) -> list[Block]:
        assert self._connection is not None
        if not self._backlog and self._connection.lost.done():
            raise ConnectionError("the connection to the broker was lost")
        if not self._backlog:
            self._wakeup.clear()
            await self._wakeup.wait()
        if self.options.rebirth and self._decoder.sparkplug.unborn:
            await self._ask_for_births(self._connection)
        self._connection.read_arrived(TURN_SECONDS)
        return self._taken()

    def _last_batch(self) -> list[Block]:
        if self._connection is not None:
            self._connection.read_arrived(DRAIN_SECONDS)
            self._connection.stop_listening()
        self._backlog.add(self._decoder.flush())
        return self._taken()

    def _taken(self) -> list[Block]:
        blocks = self._backlog.take()
        if blocks and has_wildcard(self._topic):
            blocks[-1] = replace(blocks[-1], position=self._decoder.namer.saved)
        return blocks

    async def _ask_for_births(self, connection: Connection) -> None:
        if time.monotonic() < self._rebirth_due:
            return
        self._rebirth_due = time.monotonic() + REBIRTH_SECONDS
        unborn = self._decoder.sparkplug.unborn
        while unborn:
            await connection.unless_lost(
                connection.publish(*rebirth_request(unborn.pop(), time.time()))
            )


class MqttPublisher(Publisher):
    """Publishes to a topic. At QoS 1, `send` returns once the broker has the message."""

    def __init__(self, url: str, *, options: SourceOptions) -> None:
        super().__init__(url, options=options)
        self._address, self._topic = _parse(url, aiomqtt.Topic, "one to publish to has no + or #")

    async def __aenter__(self) -> Self:
        # Not `client_id`: the broker would disconnect the source that uses it.
        self._connection = await connect(self._address, self.options, _random_id())
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._connection.close()

    async def send(self, message: bytes) -> None:
        await self._connection.unless_lost(
            self._connection.publish(self._topic, message, self.options.qos)
        )
        if refusal := self._connection.refusal:
            raise InputError(
                f"The broker at {self._address} refused a message for '{self._topic}' "
                f"({refusal}). Check what the user may write."
            )
