"""`mqtt://HOST:PORT/TOPIC`, and `mqtts://` for TLS."""

import asyncio
import logging
import math
import re
import time
import zlib
from collections.abc import Collection, Sequence
from typing import Any, Self

import aiomqtt
from paho.mqtt.client import MQTTMessage
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from streamgc.errors import InputError
from streamgc.ingest.block import Block
from streamgc.ingest.options import SourceOptions
from streamgc.ingest.tally import Tally
from streamgc_adapters.payloads import make_decoder
from streamgc_adapters.payloads.sparkplug import rebirth_request
from streamgc_adapters.transports.backlog import Backlog
from streamgc_adapters.transports.mqtt_access import (
    address_and_topic,
    check_access,
)
from streamgc_adapters.transports.mqtt_client import ANSWER_SECONDS, Connection, connect, random_id
from streamgc_adapters.transports.mqtt_deliveries import Deliveries
from streamgc_adapters.transports.mqtt_publisher import MqttPublisher
from streamgc_adapters.transports.mqtt_subscription import Subscription
from streamgc_adapters.transports.sockets import BatchSource

__all__ = ["MqttPublisher", "MqttSource"]  # The entry points name both here.

log = logging.getLogger("streamgc")

NAMED_SESSION_SECONDS = 7 * 86400
SESSION_SECONDS = 300
"""A session with a random id outlasts a lost connection, and soon expires after its process."""
REBIRTH_SECONDS = 30.0
TURN_SECONDS, DRAIN_SECONDS = 0.01, 1.0
LONG_BACKLOG = 1000
"""The answer to a subscription comes after all kept messages. Past this many it is not awaited."""
SHORT_CONNECTION_SECONDS = 30.0
"""Two clients with one id take the session from each other sooner than this, again and again."""

_EVENT = re.compile(
    rb'{"type":"(decision|window|change|warning|summary|link|incident)","stream":"(\\.|[^"])*",'
    rb'"(sample|samples|start)":'
)


class MqttSource(BatchSource):
    """Subscribes to a topic. Its position holds the channel names given so far.

    A message is acknowledged only after `make_safe`. Its receipt lets a later run know the message
    if the broker sends it again, and has the message itself while the decoder holds it back.
    """

    can_wait = False

    def __init__(
        self, url: str, *, options: SourceOptions, tally: Tally, position: Any = None
    ) -> None:
        super().__init__(url, options=options, tally=tally, position=position)
        rule = "+ and # each stand for a whole level, and # comes last"
        self._address, self._topic = address_and_topic(url, aiomqtt.Wildcard, rule)
        self._decoder = make_decoder(options, tally, self._topic, position)
        self._identifier = (options.client_id or random_id()).replace("{topic}", self._topic)
        self._session = f"the client id '{self._identifier}' at {self._address.endpoint}"
        self._backlog = Backlog(tally)
        self._backlog.gap = position is not None  # Unless receipts can tell.
        self._connection: Connection | None = None
        self._wakeup = asyncio.Event()
        self._connected_before = False
        self._connected_at = 0.0
        self._short_connections = 0
        self._at_least_once = options.qos == 1
        self._deliveries = Deliveries()
        self._subscription = Subscription(self._topic)
        self._usual_samples = 1
        self._rebirth_due: dict[Any, float] = {}
        self._arrived: list[int] = []
        self._unacknowledged: list[int] = []
        self._held: list[tuple[str, bytes, float]] = []
        self._held_safe: list[tuple[str, bytes, float]] = []
        self._receipt: dict[str, Any] | None = None
        self._unsafe = False

    def feed_identity(self) -> str:
        return self._topic

    def exclusive_claims(self) -> list[str]:
        return [self._session]

    def check_setup(self) -> None:
        check_access(self._address, self.options)

    def forget_channels(self, names: Collection[str]) -> None:
        self._decoder.forget(names)

    def whole_receipt(self) -> Any:
        whole = self._deliveries.whole_receipt() | {"held": [0, list(self._held_safe)]}
        return self._receipt and self._receipt | whole

    def resume_from(self, receipts: Sequence[Any]) -> bool:
        for receipt in receipts:
            if receipt["session"] == self._session:
                self._deliveries.resume(receipt)
            kept, more = receipt["held"]
            self._held_safe[kept:] = map(tuple, more)
        last = receipts[-1]
        self._usual_samples, self._connected_before = last["usual_samples"], True
        self._backlog.gap = last["gap"] or last["session"] != self._session
        self._receipt = last | {"session": self._session, "gap": self._backlog.gap}
        for message in self._held_safe:
            self._decode(*message)
        return True

    async def __aenter__(self) -> Self:
        if self.options.client_id and not self.options.qos and not self._connected_at:
            log.warning(
                "At --qos 0 the broker keeps nothing for the client id '%s' while streamgc is "
                "away. Give --qos 1, or leave --client-id out.",
                self._identifier,
            )
        self._connected_at = time.monotonic()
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
        self._deliveries.connected(session_kept=connection.session_present)
        self._subscription.connected()
        self._arrived, self._unacknowledged = [], []
        connection.listener = self._on_message
        for message in early:
            self._on_message(message)
        connection.lost.add_done_callback(lambda _: self._wakeup.set())
        self._subscribing = asyncio.create_task(self._subscribe(connection))
        self._subscribing.add_done_callback(lambda _: self._wakeup.set())
        try:
            async with asyncio.timeout(ANSWER_SECONDS):
                while not self._subscribing.done() and len(self._arrived) < LONG_BACKLOG:
                    self._wakeup.clear()
                    await self._wakeup.wait()
            self._check_subscription()
        except BaseException:
            await self._close(connection)
            raise
        return self

    def _check_subscription(self) -> None:
        if self._subscribing.done():
            self._subscribing.result()

    async def _close(self, connection: Connection) -> None:
        self._subscribing.cancel()
        try:
            await connection.close()
        finally:
            await asyncio.gather(self._subscribing, return_exceptions=True)

    async def _subscribe(self, connection: Connection) -> None:
        properties = None
        if self.options.client_id and connection.has_identifiers:
            properties = Properties(PacketTypes.SUBSCRIBE)
            properties.SubscriptionIdentifier = self._subscription.identifier
        [code] = await connection.unless_lost(
            connection.subscribe(
                self._topic, self.options.qos, properties=properties, timeout=math.inf
            )
        )
        if code.is_failure:
            raise InputError(
                f"The broker at {self._address} refused the subscription to '{self._topic}' "
                f"({code}). Check what the user may read."
            )

    async def __aexit__(self, *_: object) -> None:
        assert self._connection is not None
        self._note_progress(caught_up=True)
        try:
            self._acknowledge(self._connection)
        finally:
            await self._close(self._connection)

    def _on_message(self, message: MQTTMessage) -> None:
        topic, payload = message.topic, bytes(message.payload)
        digest = zlib.crc32(payload, zlib.crc32(topic.encode()))
        self._wakeup.set()
        if message.qos:
            self._arrived.append(message.mid)
            if self._deliveries.is_repeat(message.mid, digest, dup=message.dup):
                detail = "the broker sent a message again after a reconnection"
                self.tally.reject("duplicate", detail)
                return
            first = self._deliveries.first
            if (missing := self._deliveries.note(message.mid, digest)) != 0:
                self._mark_missing(missing, reconnected=first)
        if message.retain:
            self._decoder.survey(payload, topic)
            self.tally.reject("retained", f"the stored message on {topic!r:.100} is no new sample")
        elif self.options.client_id and not self._subscription.owns(message, topic, digest):
            detail = f"{topic!r:.100} came through an earlier subscription, which is being ended"
            self.tally.reject("other_topic", detail)
        elif _EVENT.match(payload):
            detail = f"{topic!r:.100} carries streamgc's own events; give --events another topic"
            self.tally.reject("own_event", detail)
        else:
            # A broker does not keep what its publisher sent at QoS 0.
            self._at_least_once &= message.qos > 0
            self._decode(topic, payload, time.time())

    def _mark_missing(self, messages: int | None, *, reconnected: bool) -> None:
        self._backlog.gap = True
        rival = f"another client has the id '{self._identifier}'"
        if messages is not None:
            full = "its queue for streamgc was full (max_queued_messages in Mosquitto)"
            cause = f"{rival}, or the machine lost power" if reconnected else full
            detail = f"the broker never delivered {messages:,} messages; most likely {cause}"
            self.tally.drop("undelivered", messages * self._usual_samples, detail)
        elif reconnected and self._short_connections < 2:
            log.warning(
                "The broker at %s did not carry on where it left off, so a gap is marked. It may "
                "have crashed and gone back to an older session, or %s.",
                self._address,
                rival,
            )

    def _decode(self, topic: str, payload: bytes, received: float) -> None:
        rejected = self.tally.rejected if self._held else None
        blocks = self._decoder.decode(payload, topic, received)
        if not self._decoder.holding:
            self._held.clear()
            if len(blocks) == 1:
                self._usual_samples = len(blocks[0])
        elif rejected is None or rejected == self.tally.rejected:
            self._held.append((topic, payload, received))
        self._backlog.add(blocks)

    async def _next_batch(self) -> list[Block]:
        connection = self._connection
        assert connection is not None
        self._acknowledge(connection)
        if not self._backlog and not self._arrived:
            if connection.lost.done():
                raise self._lost(connection)
            self._check_subscription()
            self._wakeup.clear()
            await self._wakeup.wait()
        self._note_progress(caught_up=connection.read_arrived(TURN_SECONDS))
        if self.options.rebirth and self._decoder.sparkplug.unborn:
            await self._ask_for_births(connection)
        while stale := self._subscription.take_stale():
            connection.unsubscribe_unanswered(stale)
        return self._taken()

    def _lost(self, connection: Connection) -> ConnectionError:
        short = time.monotonic() - self._connected_at < SHORT_CONNECTION_SECONDS
        self._short_connections = self._short_connections + 1 if short else 0
        if self.options.client_id and (connection.taken_over or self._short_connections > 1):
            return ConnectionError(
                "the broker keeps hanging up, most likely because another client has the id "
                f"'{self._identifier}'. Give each its own --client-id"
            )
        return ConnectionError("the connection to the broker was lost")

    def _last_batch(self) -> list[Block]:
        if self._connection is not None:
            self._connection.read_arrived(DRAIN_SECONDS)
            self._connection.stop_listening()
        self._backlog.add(self._decoder.flush())
        self._held.clear()
        return self._taken()

    def _taken(self) -> list[Block]:
        """The blocks so far, whose messages the next `_acknowledge` answers for."""
        blocks = self._with_names(self._backlog.take(), self._decoder)
        kept = len(self._held_safe) if self._held[:1] == self._held_safe[:1] else 0
        self._held_safe[kept:] = more = self._held[kept:]
        self._receipt = self._deliveries.receipt() | {
            "session": self._session,
            "held": [kept, more],
            "gap": self._backlog.gap or not self._at_least_once,
            "usual_samples": self._usual_samples,
        }
        self._unacknowledged += self._arrived
        self._arrived, self._unsafe = [], True
        return blocks

    def _acknowledge(self, connection: Connection) -> None:
        if self._unsafe:
            self.make_safe(self._receipt)
            connection.acknowledge(self._unacknowledged)
            self._unacknowledged, self._unsafe = [], False

    async def _ask_for_births(self, connection: Connection) -> None:
        now, unborn = time.monotonic(), self._decoder.sparkplug.unborn
        self._rebirth_due = {node: due for node, due in self._rebirth_due.items() if due > now}
        while unborn:
            if (node := unborn.pop()) not in self._rebirth_due:
                self._rebirth_due[node] = now + REBIRTH_SECONDS
                await connection.unless_lost(
                    connection.publish(*rebirth_request(node, time.time()))
                )
