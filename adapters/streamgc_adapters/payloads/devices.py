"""Keeps apart the devices that share a topic or a port."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from streamgc_adapters.payloads.readings import MAX_NAMES, Identity, Readings

SIGHTINGS = 3
"""An `id` that comes this often is a device's. A message's own may come twice, as a repeat."""
COUNTING = 32
"""Ids that have risen by one this often are taken to number the messages, until they recur..."""
WRAPPING = 128
"""...and for good after this many, since such a count may wrap."""
_REMEMBERED = 1024


@dataclass(slots=True)
class _Ids:
    """The ids on one topic, while it is open whether they are of devices or of messages."""

    seen: Counter[str] = field(default_factory=Counter)
    first: dict[str, str] = field(default_factory=dict)
    last: int = -2
    run: int = 0

    def recurs(self, identity: Identity) -> bool:
        label = identity.id
        if len(self.first) < _REMEMBERED:
            self.first.setdefault(identity.device, label)
        if self.run >= WRAPPING:
            return False
        number = int(label) if label.isascii() and label.isdecimal() else -2
        self.run, self.last = self.run + 1 if 0 < number - self.last <= 2 else 0, number
        if len(self.seen) >= _REMEMBERED:
            del self.seen[next(iter(self.seen))]
        self.seen[label] += 1
        return self.seen[label] >= SIGHTINGS


class Devices:
    """Puts DEVICE/ before the keys of a device, where another on its topic has one of them.

    A device that has its keys to itself keeps them as they are, also when others join later.

    Args:
        saved: an earlier run's `saved`.

    Attributes:
        changes: rises whenever `saved` changes.
    """

    def __init__(self, saved: Any = None) -> None:
        saved = saved or {"by_id": [], "keys": []}
        self._by_id: set[str] = set(saved["by_id"])
        self._ids: dict[str, _Ids] = {}
        self._keys: dict[tuple[str, str, str], str] = {
            (topic, device, key): given for topic, device, key, given in saved["keys"]
        }
        self._index()
        self.changes = 0

    def _index(self) -> None:
        self._users = {(topic, key): device for topic, device, key in reversed(self._keys)}
        self._sharing = {own[:2] for own, given in self._keys.items() if given != own[2]}
        self._first = {topic: device for topic, device, _ in self._keys}
        self._crowded = {own[0] for own in self._keys if own[1] != self._first[own[0]]}

    @property
    def saved(self) -> Any:
        """As JSON values."""
        keys = [[*own, given] for own, given in self._keys.items()]
        return {"by_id": sorted(self._by_id), "keys": keys}

    def observe(self, topic: str, identity: Identity) -> None:
        """Learn from each message, once, whether the topic's ids are those of devices."""
        if not identity.id or topic in self._by_id:
            return
        if topic not in self._ids and len(self._ids) >= _REMEMBERED:
            del self._ids[next(iter(self._ids))]
        if self._ids.setdefault(topic, _Ids()).recurs(identity):
            self._trust(topic)

    def _trust(self, topic: str) -> None:
        """The first id takes over the keys that were given while ids did not count."""
        ids = self._ids.pop(topic)
        self._by_id.add(topic)
        self._keys = {
            (
                own,
                _joined(device, ids.first.get(device, "")) if own == topic else device,
                key,
            ): given
            for (own, device, key), given in self._keys.items()
        }
        if any(own == topic for own, _, _ in self._keys):
            self._index()
        self.changes += 1

    def counts_messages(self, topic: str) -> bool:
        return topic in self._ids and self._ids[topic].run >= COUNTING

    def conclude(self) -> None:
        """No more messages will come: ids that came twice will have to do."""
        for topic, ids in list(self._ids.items()):
            if ids.seen.total() >= 1.5 * len(ids.seen) or (1 < len(ids.seen) < 4 and not ids.run):
                self._trust(topic)

    def start_over(self) -> None:
        """The messages observed so far are about to come again."""
        self._ids.clear()

    def _label(self, topic: str, identity: Identity) -> str:
        return _joined(identity.device, identity.id if topic in self._by_id else "")

    def notice(self, topic: str, readings: Readings) -> None:
        """Note which devices have keys in common, without naming anything."""
        if readings.identity is None:
            return
        device = self._label(topic, readings.identity)
        if len(self._users) + len(self._sharing) + len(self._first) > 4 * MAX_NAMES:
            return
        if self._first.setdefault(topic, device) != device:
            self._crowded.add(topic)
        for key in readings.keys:
            if (first := self._users.setdefault((topic, key), device)) != device:
                self._sharing |= {(topic, first), (topic, device)}

    def set_apart(self, topic: str, readings: Readings, counter: str | None) -> None:
        """Give the readings their device's keys. The sample `counter` keeps its own."""
        if readings.identity is None:
            return
        device = self._label(topic, readings.identity)
        keys = [self._keys.get((topic, device, key)) for key in readings.keys]
        if None in keys:
            self.notice(topic, readings)
            shared = (topic, device) in self._sharing or len(self._keys) >= MAX_NAMES
            for place, key in enumerate(readings.keys):
                if keys[place] is None:
                    keys[place] = given = _joined(device, key) if shared and key != counter else key
                    if len(self._keys) < MAX_NAMES:
                        self._keys[topic, device, key] = given
                        self.changes += 1
        readings.keys = tuple(key or "" for key in keys)
        # Each device reports at its own times. A block of samples has its own order.
        readings.sparse |= topic in self._crowded and len(readings.values) == 1

    def forget(self, gone: Collection[tuple[str, str]]) -> None:
        """Drop the keys, as (topic, given key), whose channels are no more."""
        self._keys = {own: key for own, key in self._keys.items() if (own[0], key) not in gone}
        self._by_id &= {topic for topic, _, _ in self._keys}
        self._index()
        self.changes += 1


def _joined(*parts: str) -> str:
    return "/".join(filter(None, parts))
