"""Turns the messages of one feed into blocks, and counts those that give none."""

import logging
from collections.abc import Collection
from typing import Any

import numpy as np

from streamgc.errors import InputError
from streamgc.ingest.block import Block
from streamgc.ingest.channels import ChannelFilter
from streamgc.ingest.options import SourceOptions
from streamgc.ingest.selection import is_pattern
from streamgc.ingest.tally import Tally
from streamgc.limits import MAX_CHANNELS, MAX_MESSAGE_BYTES
from streamgc_adapters.payloads import bare, detection, float32, sparkplug
from streamgc_adapters.payloads.batching import merge
from streamgc_adapters.payloads.missing import MissingCodes, with_absences
from streamgc_adapters.payloads.naming import Namer
from streamgc_adapters.payloads.opening import DISCOVERY_SAMPLES, HeldMessage, Opening
from streamgc_adapters.payloads.readings import MAX_NAMES, Readings, Rejected, numbered
from streamgc_adapters.payloads.remarks import Remarks
from streamgc_adapters.payloads.sender import NAMED, Sender
from streamgc_adapters.payloads.topics import has_wildcard, is_housekeeping

log = logging.getLogger("streamgc")

SETTLING_SAMPLES = DISCOVERY_SAMPLES  # The released name.

_PRESENCE = {b"online", b"offline", b"Online", b"Offline"}


def frame_of(options: SourceOptions) -> tuple[str, ...]:
    """The names of the values in an unnamed row, if the options give them."""
    frame = options.frame or (options.channels if options.payload == "float32" else ())
    if not options.frame and len(frame) == 1 and is_pattern(frame[0]):
        raise InputError(f"float32 rows have no names for '{frame[0]}' to match. Give --frame.")
    counted = len(frame) == 1 and frame[0].isdecimal()
    width = int(frame[0]) if counted else len(frame)
    if frame and (not 0 < width <= MAX_CHANNELS or len(set(frame)) < len(frame)):
        raise InputError(f"--frame takes a count from 1 to {MAX_CHANNELS}, or different names.")
    return numbered(width) if counted else frame


class Decoder:
    """Decodes the messages of one connection or subscription, in order. No message makes it raise.

    Attributes:
        frame: the names of the values in an unnamed row, if the options give them.
        namer: the channel names given so far.
        remarks: the fields that were left out.
        sparkplug: what Sparkplug nodes have announced.
    """

    def __init__(
        self,
        options: SourceOptions,
        tally: Tally,
        subscription: str | None,
        names: Any,
        sibling: "Decoder | None" = None,
    ) -> None:
        self._options, self._tally, self._subscription = options, tally, subscription
        self._any_topic = subscription is None or has_wildcard(subscription)
        self._senders: dict[str, Sender] = {}
        self._other_shapes = self._surveyed = False
        self._missing = MissingCodes(options)
        self._counter = getattr(options, "counter", None)
        self._bare: dict[str, tuple[str, ...]] = {}
        self._latecomers: set[str] = set()
        self.frame = frame_of(options)
        self.namer: Namer = sibling.namer if sibling else self._new_namer(names)
        self.remarks: Remarks = sibling.remarks if sibling else Remarks()
        self.sparkplug = sparkplug.Sparkplug(tally, subscription or "#")
        topics = bool(subscription) and self._any_topic and options.topic_names == "auto"
        unnamed = names is None and not self.namer.saved["names"]
        self._opening = Opening(self.namer, self._counter, topics=topics, devices=unnamed)
        if subscription is None and names is not None:
            self.remarks.level = logging.WARNING
        if options.payload == "sparkplug" or (subscription or "").startswith(sparkplug.NAMESPACE):
            sparkplug.payload_class()

    def _new_namer(self, saved: Any) -> Namer:
        style, subscription = self._options.topic_names, self._subscription or "#"
        return Namer(
            style, subscription, saved, wanted=self._wanted, on_forgotten=self._forget_topics
        )

    def _wanted(self, names: tuple[str, ...]) -> set[str]:
        """One that is excluded by name is kept too, or it might come back under another."""
        channels, exclude = self._options.channels, self._options.exclude
        return {*ChannelFilter(channels, exclude, self._counter).kept(names), *exclude}

    @property
    def holding(self) -> bool:
        """Whether samples of earlier messages are held back."""
        return self._opening.holding

    def decode(self, payload: bytes, topic: str = "", received: float | None = None) -> list[Block]:
        """The samples of one message, which arrived at `received` in epoch seconds."""
        if self._surveyed:
            self._end_survey()
        if topic in self._bare and (block := self._next_number(payload, topic, received)):
            return [block]
        found, error = self._read(payload, topic, received)
        blocks: list[Block] = []
        if found and not self._opening.is_over:
            blocks = self._released(self._opening.add(topic, found, received))
        else:
            try:
                for readings in found:
                    self.namer.devices.set_apart(topic, readings, self._counter)
                    blocks += self._blocks(topic, readings, received)
            except Rejected as refusal:
                error = refusal
            if topic and blocks and (own := self._senders.get(topic)) and own.shape == bare.SHAPE:
                self._bare[topic] = blocks[0].channels
        if error is not None:
            where = f" on {topic!r:.100}" if topic else ""
            self._tally.reject(error.reason, f"{payload[:60]!r}{where}: {error}")
        return merge(blocks) if len(blocks) > 1 else blocks

    def _next_number(self, payload: bytes, topic: str, received: float | None) -> Block | None:
        """A shortcut for most of a broker's messages: a plain number where the last one was."""
        sender = self._senders[topic]
        if (
            sender.shape != bare.SHAPE
            or self._options.missing
            or not bare.PLAIN_NUMBER.fullmatch(payload)
        ):
            return None
        sender.admit(bare.SHAPE)
        values = np.array([[sender.cell(payload.decode())]], float)
        return Block(self._bare[topic], values, sparse=True, received=received)

    def survey(self, payload: bytes, topic: str) -> None:
        """Learn headers, aliases and keys from a message whose values are not to be used."""
        if self._subscription is None:  # The head of a file, which is then read again.
            self._surveyed, self.remarks.level = True, logging.ERROR
        self._opening.survey(topic, self._read(payload, topic, None)[0], later=self._surveyed)
        if sender := self._senders.get(topic):
            sender.unconfirmed = False

    def _end_survey(self) -> None:
        self._surveyed = False
        self._opening.end_survey()

    def flush(self) -> list[Block]:
        """What is still held back, at the end of the feed."""
        for sender in self._senders.values():
            if sender.unconfirmed and self._options.payload != "csv":
                sender.decline_offer()
        return self._released(self._opening.flush())

    def forget(self, names: Collection[str]) -> None:
        """Free the names of channels that are gone for good, and what is known of their senders."""
        self._forget_topics(self.namer.forget(set(names)))

    def _forget_topics(self, topics: set[str]) -> None:
        self._bare.clear()
        self.sparkplug.forget(topics)
        self._latecomers -= topics
        for topic in topics:
            if topic in self._senders and self._senders[topic].header is None:
                del self._senders[topic]

    def _released(self, held: list[HeldMessage]) -> list[Block]:
        blocks = []
        for topic, readings, received in held:
            try:
                blocks += self._blocks(topic, readings, received)
            except Rejected as error:
                self._tally.reject(error.reason, f"on {topic!r:.100}: {error}")
        return blocks

    def _read(
        self, payload: bytes, topic: str, received: float | None
    ) -> tuple[list[Readings], Rejected | None]:
        try:
            if len(payload) > MAX_MESSAGE_BYTES:
                raise Rejected(f"it exceeds {MAX_MESSAGE_BYTES >> 20} MiB", "too_large")
            sender = self._senders.get(topic) or self._meet(topic)
            sender.received = received
            found = self._by_shape(payload, topic, sender)
        except detection.PartlyRejected as error:
            self._observe(topic, error.good)
            return error.good, error
        except Rejected as error:
            return [], error
        except OverflowError:
            return [], Rejected("a number is too large")
        except Exception as error:  # A flaw in one decoder must not cost the connection.
            log.debug("A decoder failed on %r", payload[:200], exc_info=True)
            return [], Rejected(f"please report this: {error!r:.200}", "decoder_error")
        if found:
            if topic and not sender.known and self._opening.is_settled and not self._surveyed:
                self._latecomers.add(topic)  # However seldom it reports, it is a sensor.
            self._observe(topic, found)
            sender.known = found[-1].keys
            if sender.shape == NAMED:
                self._other_shapes = True
                sender.decline_offer()
        return found, None

    def _observe(self, topic: str, found: list[Readings]) -> None:
        for readings in found:
            if readings.identity is not None:
                self.namer.devices.observe(topic, readings.identity)

    def _meet(self, topic: str) -> Sender:
        if self._any_topic and is_housekeeping(topic, self._subscription or "#"):
            raise Rejected("such a topic carries no readings", "housekeeping")
        if len(self._senders) >= MAX_NAMES:
            # Topics that never gave a sample, or none that is wanted, must not crowd out others.
            self.namer.make_room()
            named = self.namer.topics
            self._senders = {name: one for name, one in self._senders.items() if name in named}
            self._latecomers &= named
            self._bare.clear()
        sender = Sender(self._options, self._tally, self.frame, remarks=self.remarks)
        sender.one_of_topics = bool(topic) and self._any_topic
        return self._senders.setdefault(topic, sender)

    def _by_shape(self, payload: bytes, topic: str, sender: Sender) -> list[Readings]:
        shape = self._options.payload
        if shape == "sparkplug" or (shape == "auto" and topic.startswith(sparkplug.NAMESPACE)):
            if sparkplug.is_death(topic):
                return self.sparkplug.read_death(payload, topic, sender.received)
            readings = self.sparkplug.read(payload, topic, sender.received)
            return [] if readings is None else [readings]
        if len(payload) < 8 and payload in _PRESENCE:
            raise Rejected("it only says whether a device is online", "housekeeping")
        if shape == "float32":
            return [float32.read(payload, sender)]
        return detection.read(payload, topic, sender, other_shapes=self._other_shapes)

    def _blocks(self, topic: str, readings: Readings, received: float | None) -> list[Block]:
        names, values = self.namer.names(topic, readings), readings.values
        # With no topic there are no independent sensors: a column of numbers is in sample order.
        sparse = readings.sparse and bool(topic or readings.keys != ("",))
        sparse |= len(values) == 1 and topic in self._latecomers
        reported = values == values if len(values) > 1 and sparse else True
        block = Block(
            names,
            self._missing.blank(values),
            readings.times,
            readings.rate,
            readings.gap,
            sparse,
            received,
            on_change=readings.on_change,
        )
        return with_absences(block, reported) if sparse else [block]


def make_decoder(
    options: SourceOptions,
    tally: Tally,
    subscription: str | None = None,
    names: Any = None,
    sibling: Decoder | None = None,
) -> Decoder:
    """A decoder for one feed. Raises `InputError` if the options cannot work.

    Under a wildcard, or where messages name their device, the first two samples are held back
    until the third, or until `flush`.

    Args:
        subscription: the MQTT topic filter, whose fixed levels are left out of names.
        names: `decoder.namer.saved` of an earlier run.
        sibling: the decoder of another connection to the same source, whose names are shared.
    """
    return Decoder(options, tally, subscription, names, sibling)
