"""Names never change, so a feed's first rows wait to see who else has their keys."""

from collections import Counter
from typing import NamedTuple

from streamgc_adapters.payloads.naming import Namer
from streamgc_adapters.payloads.readings import Identity, Readings

DISCOVERY_SAMPLES = 3
"""By a sender's third sample, the others that report as often have been heard."""
MOST_HELD = 128
"""Ids that have not recurred within this many messages are those of the messages."""


class HeldMessage(NamedTuple):
    topic: str
    readings: Readings
    received: float | None


class Opening:
    """Holds readings back: first to tell the devices of a topic apart, then the topics.

    Args:
        counter: the key of the sample counter, which is the same for all devices.
        topics, devices: whether to wait for each.

    Attributes:
        is_settled: some sender has reported often enough for the others to have been heard.
        is_over: nothing more will be held back.
    """

    def __init__(self, namer: Namer, counter: str | None, *, topics: bool, devices: bool) -> None:
        self._namer, self._counter = namer, counter
        self._wait_for_topics, self._wait_for_devices = topics, devices
        self._by_device: list[HeldMessage] = []
        self._by_topic: list[HeldMessage] = []
        self._surveyed: list[HeldMessage] = []
        self._messages: Counter[tuple[str, Identity | None]] = Counter()
        self._samples: Counter[str] = Counter()
        self.is_settled = self.is_over = False

    @property
    def holding(self) -> bool:
        return bool(self._by_device or self._by_topic)

    def add(self, topic: str, found: list[Readings], received: float | None) -> list[HeldMessage]:
        """The readings that may be named now, oldest first, with their devices set apart."""
        self._by_device += [HeldMessage(topic, readings, received) for readings in found]
        heard = {(topic, readings.identity) for readings in found}
        self._messages.update(heard)
        if (
            max(self._messages[sender] for sender in heard) >= DISCOVERY_SAMPLES
            or self._messages.total() >= MOST_HELD
            or self._namer.devices.counts_messages(topic)
        ):
            self.is_settled, self._wait_for_devices = True, False
        if self._wait_for_devices and any(held.readings.identity for held in self._by_device):
            return []
        self._pass_devices()
        first = self._by_topic[0].readings
        named_by_topic = first.keys == ("",) or first.one_of_many or first.device
        if max(self._samples.values()) >= DISCOVERY_SAMPLES:
            self._wait_for_topics = False
        self.is_over = self.is_settled and not self._wait_for_topics
        return [] if self._wait_for_topics and not named_by_topic else self._taken()

    def flush(self) -> list[HeldMessage]:
        if self._by_device:
            self._namer.devices.conclude()
            self._pass_devices()
        return self._taken()

    def survey(self, topic: str, found: list[Readings], *, later: bool) -> None:
        """Note the keys of readings that are not to be used: now, or `later` at `end_survey`."""
        if later:
            self._surveyed += [HeldMessage(topic, readings, None) for readings in found]
        else:
            for readings in found:
                self._namer.notice(topic, readings)

    def end_survey(self) -> None:
        """All that was surveyed has been heard, so nothing need wait."""
        self._by_device, self._surveyed = self._surveyed, []
        self._namer.devices.conclude()
        self._pass_devices()
        self._namer.devices.start_over()
        self._by_topic, self._wait_for_devices = [], False

    def _pass_devices(self) -> None:
        held, self._by_device = self._by_device, []
        for topic, readings, _ in held:
            self._namer.devices.notice(topic, readings)
        for topic, readings, _ in held:
            self._namer.devices.set_apart(topic, readings, self._counter)
            self._namer.notice(topic, readings)
            self._samples[topic] += len(readings.values)
        self._by_topic += held

    def _taken(self) -> list[HeldMessage]:
        held, self._by_topic = self._by_topic, []
        return held
