"""Gives each key of each topic a channel name that is unique, short, and never changes."""

import logging
from collections.abc import Callable, Collection
from typing import Any

from streamgc.limits import MAX_NAME_LENGTH
from streamgc_adapters.payloads.devices import Devices
from streamgc_adapters.payloads.readings import (
    MAX_NAMES,
    Readings,
    check_name,
    check_width,
)
from streamgc_adapters.payloads.topics import has_wildcard, short_label

log = logging.getLogger("streamgc")

_MAX_LAYOUTS = 1024
_KEPT_NAMES = MAX_NAMES * 3 // 4
"""When room is made, so many stay. That leaves enough for any message."""


class Namer:
    """A channel is called by its key, or TOPIC/KEY where another topic has, or will have, that key.

    Args:
        style: the `topic_names` option.
        subscription: the topic filter that messages come through.
        saved: an earlier run's `saved`, whose names are kept.
        wanted: picks the names that should be the last to go when room is made.
        on_forgotten: told of the topics that have no name left.

    Attributes:
        devices: what keeps the devices of one topic apart, before their keys are named.
    """

    def __init__(
        self,
        style: str,
        subscription: str,
        saved: Any = None,
        *,
        wanted: Callable[[tuple[str, ...]], Collection[str]] = lambda names: names,
        on_forgotten: Callable[[set[str]], None] = lambda _topics: None,
    ) -> None:
        self._style, self._subscription = style, subscription
        self._wanted, self._on_forgotten = wanted, on_forgotten
        kept = saved["names"] if isinstance(saved, dict) and saved.get("style") == style else []
        self._names: dict[tuple[str, str], str] = {(topic, key): name for topic, key, name in kept}
        self.devices = Devices(saved.get("devices") if kept else None)
        self._saved_changes = 0
        self._heard = dict.fromkeys(self._names)  # Roughly by when, the latest last.
        self._index()

    def _index(self) -> None:
        self._taken = set(self._names.values())
        self._first_user = {key: topic for topic, key in reversed(self._names)}
        self._sharing = {topic for (topic, key), name in self._names.items() if key and name != key}
        self._layouts: dict[tuple[str, tuple[str, ...]], tuple[str, ...]] = {}
        self._saved: Any = None

    @property
    def saved(self) -> Any:
        """The names given so far, as JSON values."""
        if self._saved is None or self._saved_changes != self.devices.changes:
            names = [[*origin, name] for origin, name in self._names.items()]
            self._saved = {"style": self._style, "names": names, "devices": self.devices.saved}
            self._saved_changes = self.devices.changes
        return self._saved

    def forget(self, names: Collection[str]) -> set[str]:
        """Free these names, and return the topics that have none left."""
        gone = {origin for origin, name in self._names.items() if name in names}
        if gone:
            self._names = {own: name for own, name in self._names.items() if own not in gone}
            self._heard = {own: None for own in self._heard if own not in gone}
            self.devices.forget(gone)
            self._index()
        return {topic for topic, _ in gone} - {topic for topic, _ in self._names}

    @property
    def topics(self) -> set[str]:
        return {topic for topic, _ in self._names}

    def make_room(self) -> None:
        """Free the names least likely to be missed: unwanted ones, and those longest unheard.

        Passing devices bring new names without end, and must not lock out a new sensor.
        """
        names = tuple(self._names[own] for own in self._heard)
        wanted = set(self._wanted(names))
        ranked = sorted(names, key=wanted.__contains__)
        self._on_forgotten(self.forget(set(ranked[:-_KEPT_NAMES])))

    def notice(self, topic: str, readings: Readings) -> None:
        """Note which topics have keys in common, without naming anything."""
        for key in readings.keys:
            if key and len(key) <= MAX_NAME_LENGTH and len(self._first_user) < MAX_NAMES:
                first = self._first_user.setdefault(key, topic)
                if first != topic:
                    self._sharing |= {first, topic}

    def names(self, topic: str, readings: Readings) -> tuple[str, ...]:
        layout = readings.device or topic, readings.keys
        names = self._layouts.get(layout)
        if names is None:
            if len(self._layouts) >= _MAX_LAYOUTS:
                self._layouts.clear()
            names = self._give(layout[0], readings)
            self._layouts[layout] = names
        return names

    def _give(self, topic: str, readings: Readings) -> tuple[str, ...]:
        check_width(len(readings.keys))
        for key in readings.keys:
            if (topic, key) in self._heard:
                self._heard[topic, key] = self._heard.pop((topic, key))
        if len(self._names) + len(readings.keys) > MAX_NAMES:
            self.make_room()
        if new := [key for key in readings.keys if (topic, key) not in self._names]:
            self.notice(topic, readings)
            # JSON can spell half a surrogate pair, which no log or metric could then encode.
            wishes = [self._wish(topic, key, readings).encode(errors="replace") for key in new]
            for wish in wishes:
                check_name(wish.decode())
            for key, wish in zip(new, wishes, strict=True):
                self._claim(topic, key, wish.decode())
        return tuple(self._names[topic, key] for key in readings.keys)

    def _wish(self, topic: str, key: str, readings: Readings) -> str:
        if not topic:
            return key or "ch0"
        if self._style == "full":
            label = topic
        elif readings.device:
            label = topic.partition("/")[2]
        else:
            many = readings.one_of_many and has_wildcard(self._subscription)
            if key and self._style == "auto" and not many and topic not in self._sharing:
                return key
            label = short_label(topic, self._subscription)
        return f"{label}/{key}" if key else label

    def _claim(self, topic: str, key: str, wish: str) -> None:
        name, count = wish, 1
        while name in self._taken:
            count += 1
            name = f"{wish[: MAX_NAME_LENGTH - 6]}_{count}"
        first = self._first_user.get(key, topic)
        if first != topic and self._names.get((first, key)) == key:
            log.warning(
                "%r is the %r of topic %r, and %r that of %r, which came later. "
                "--topic-names short names them alike, whichever comes first.",
                *(key, key, first, name, topic),
            )
        self._names[topic, key], self._heard[topic, key] = name, None
        self._taken.add(name)
        self._saved = None
