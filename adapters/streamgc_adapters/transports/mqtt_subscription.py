"""Tells a source's own subscription from those that a kept session has from earlier runs."""

import zlib
from itertools import product

from paho.mqtt.client import MQTTMessage, topic_matches_sub

LARGEST_ID = 2**14 - 1
"""Two bytes in every message."""
MOST_LEVELS = 7
"""Only this many levels of a topic are tried as wildcards, since each doubles the filters."""
MOST_TOPICS = 1024


def matching_filters(topic: str) -> list[str]:
    """The topic filters that match a topic."""
    levels = topic.split("/")
    choices = [(name, "+") if i < MOST_LEVELS else (name,) for i, name in enumerate(levels)]
    whole = list(product(*choices))
    depths = range(min(len(levels), MOST_LEVELS) + 1)
    open_ended = [(*start, "#") for depth in depths for start in product(*choices[:depth])]
    return list(dict.fromkeys("/".join(parts) for parts in whole + open_ended))


class Subscription:
    """A broker sends a copy of a message for each subscription that matches it.

    MQTT cannot list a session's subscriptions. So this one has an identifier, which its copies
    carry, and a copy from any other leads to the end of all others that could have sent it.
    """

    def __init__(self, topic: str) -> None:
        self._topic = topic
        self.identifier = zlib.crc32(topic.encode()) % LARGEST_ID + 1
        self._in_force = False
        self._previous: tuple[int, list[int] | None] = (-1, None)
        self._suspected: set[str] = set()
        self._stale: list[str] = []

    def connected(self) -> None:
        self._in_force = False
        self._suspected.clear()

    def owns(self, message: MQTTMessage, topic: str, digest: int) -> bool:
        """What was kept from before this subscription counts as its own, if the topic matches."""
        identifiers = getattr(message.properties, "SubscriptionIdentifier", None)
        ours = identifiers is not None and self.identifier in identifiers
        before, their_identifiers = self._previous
        wanted = self._matches(topic) and (ours or not self._in_force)
        self._in_force |= ours and wanted
        owned = wanted and (digest != before or identifiers == their_identifiers)
        self._previous = (digest if owned else -1), identifiers
        # Without identifiers, a copy looks like a sensor that says the same twice.
        if not owned or (digest == before and not ours):
            self._suspect(topic)
        return owned

    def take_stale(self) -> list[str]:
        """The filters to unsubscribe from, for one topic."""
        if not self._stale:
            return []
        return [other for other in matching_filters(self._stale.pop()) if other != self._topic]

    def _matches(self, topic: str) -> bool:
        wanted = self._topic
        return topic == wanted or wanted.startswith("$share/") or topic_matches_sub(wanted, topic)

    def _suspect(self, topic: str) -> None:
        if topic not in self._suspected and len(self._suspected) < MOST_TOPICS:
            self._suspected.add(topic)
            self._stale.append(topic)
