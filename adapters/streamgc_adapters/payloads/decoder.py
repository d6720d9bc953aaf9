"""Turns the messages of one feed into blocks, and counts those that give none."""

from collections import Counter
from typing import Any

from streamgc.errors import InputError
from streamgc.ingest.block import Block
from streamgc.ingest.options import SourceOptions
from streamgc.ingest.tally import Tally
from streamgc.limits import MAX_CHANNELS, MAX_MESSAGE_BYTES
from streamgc_adapters.payloads import detection, float32, sparkplug
from streamgc_adapters.payloads.batching import merge
from streamgc_adapters.payloads.missing import MissingCodes
from streamgc_adapters.payloads.naming import MAX_NAMES, Namer
from streamgc_adapters.payloads.readings import Readings, Rejected, numbered
from streamgc_adapters.payloads.sender import NAMED, Sender
from streamgc_adapters.payloads.topics import has_wildcard, is_housekeeping

DISCOVERY_SAMPLES = 3
"""By a topic's third sample, the others that report as often have been heard."""
SETTLING_SAMPLES = DISCOVERY_SAMPLES  # The released name.

_PRESENCE = {b"online", b"offline", b"Online", b"Offline"}


def frame_of(options: SourceOptions) -> tuple[str, ...]:
    """The names of the values in an unnamed row, if the options give them."""
    frame = options.frame or (options.channels if options.payload == "float32" else ())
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
        sparkplug: what Sparkplug nodes have announced.
    """

    def __init__(
        self, options: SourceOptions, tally: Tally, subscription: str | None, names: Any
    ) -> None:
        self._options, self._tally = options, tally
        self._any_topic = subscription is None or has_wildcard(subscription)
        self._senders: dict[str, Sender] = {}
        self._other_shapes = False
        self._missing = MissingCodes(options)
        self._discovering = bool(subscription) and self._any_topic and options.topic_names == "auto"
        self._held: list[tuple[str, Readings, float | None]] = []
        self._heard: Counter[str] = Counter()
        self.frame = frame_of(options)
        self.namer = Namer(options.topic_names, subscription or "#", names)
        self.sparkplug = sparkplug.Sparkplug()
        if options.payload == "sparkplug" or (subscription or "").startswith(sparkplug.NAMESPACE):
            sparkplug.payload_class()

    @property
    def holding(self) -> bool:
        """Whether samples of earlier messages are held back."""
        return bool(self._held)

    def decode(self, payload: bytes, topic: str = "", received: float | None = None) -> list[Block]:
        """The samples of one message, which arrived at `received` in epoch seconds."""
        found, error = self._read(payload, topic, received)
        if self._discovering and found:
            blocks = self._discover(topic, found, received)
        else:
            blocks = []
            try:
                for readings in found:
                    blocks.append(self._block(topic, readings, received))
            except Rejected as refusal:
                error = refusal
        if error is not None:
            where = f" on {topic!r:.100}" if topic else ""
            self._tally.reject(error.reason, f"{payload[:60]!r}{where}: {error}")
        return merge(blocks) if len(blocks) > 1 else blocks

    def survey(self, payload: bytes, topic: str) -> None:
        """Learn headers, aliases and keys from a message whose values are not to be used."""
        for readings in self._read(payload, topic, None)[0]:
            self.namer.notice(topic, readings)
        if sender := self._senders.get(topic):
            sender.unconfirmed = False

    def flush(self) -> list[Block]:
        """What is still held back, at the end of the feed."""
        for sender in self._senders.values():
            if sender.unconfirmed and self._options.payload != "csv":
                sender.decline_offer()
        return self._release()

    def _discover(self, topic: str, found: list[Readings], received: float | None) -> list[Block]:
        """Names never change, so the first rows wait to see which topics share their keys."""
        for readings in found:
            self.namer.notice(topic, readings)
            self._held.append((topic, readings, received))
            self._heard[topic] += len(readings.values)
        first = self._held[0][1]
        by_topic = first.keys == ("",) or first.one_of_many or first.device
        if self._heard[topic] >= DISCOVERY_SAMPLES:
            self._discovering = False
        return self._release() if by_topic or not self._discovering else []

    def _release(self) -> list[Block]:
        held, self._held, blocks = self._held, [], []
        for topic, readings, received in held:
            try:
                blocks.append(self._block(topic, readings, received))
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
            return error.good, error
        except Rejected as error:
            return [], error
        except OverflowError:
            return [], Rejected("a number is too large")
        except Exception as error:  # A flaw in one decoder must not cost the connection.
            return [], Rejected(f"please report this: {error!r:.200}", "decoder_error")
        if found:
            sender.known = found[-1].keys
            if sender.shape == NAMED:
                self._other_shapes = True
                sender.decline_offer()
        return found, None

    def _meet(self, topic: str) -> Sender:
        if self._any_topic and is_housekeeping(topic):
            raise Rejected("such a topic carries no readings", "housekeeping")
        if len(self._senders) >= MAX_NAMES:
            # Topics that never gave a sample must not crowd out those that will.
            self._senders = {name: one for name, one in self._senders.items() if one.known}
        if len(self._senders) >= MAX_NAMES:
            raise Rejected(f"there are more than {MAX_NAMES} topics", "too_many_channels")
        return self._senders.setdefault(topic, Sender(self._options, self._tally, self.frame))

    def _by_shape(self, payload: bytes, topic: str, sender: Sender) -> list[Readings]:
        shape = self._options.payload
        if shape == "sparkplug" or (shape == "auto" and topic.startswith(sparkplug.NAMESPACE)):
            readings = self.sparkplug.read(payload, topic)
            return [] if readings is None else [readings]
        if len(payload) < 8 and payload in _PRESENCE:
            raise Rejected("it only says whether a device is online", "housekeeping")
        if shape == "float32":
            return [float32.read(payload, sender)]
        return detection.read(payload, topic, sender, other_shapes=self._other_shapes)

    def _block(self, topic: str, readings: Readings, received: float | None) -> Block:
        values = self._missing.blank(readings.values)
        names = self.namer.names(topic, readings)
        # With no topic there are no independent sensors: a column of numbers is in sample order.
        sparse = readings.sparse and bool(topic or readings.keys != ("",))
        return Block(names, values, readings.times, readings.rate, sparse=sparse, received=received)


def make_decoder(
    options: SourceOptions, tally: Tally, subscription: str | None = None, names: Any = None
) -> Decoder:
    """A decoder for one feed. Raises `InputError` if the options cannot work.

    Args:
        subscription: the MQTT topic filter, whose fixed levels are left out of names. Under a
            wildcard the first two samples are held back until the third, or until `flush`.
        names: `decoder.namer.saved` of an earlier run.
    """
    return Decoder(options, tally, subscription, names)
