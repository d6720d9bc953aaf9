"""What the topics of common senders mean."""

import re

_HOUSEKEEPING = re.compile(
    r"""
    (^|/)(availability|LWT|online|announce|debug|command)$
    | (^|/)bridge/(state|info|devices|groups|definitions|converters|extensions|health
                  |config|event|log|logging|request|response)(/|$)
    | ^zigbee2mqtt[^/]*/(bridge/|.*/(set|get)(/|$))
    | ^(homeassistant/.*/config$|tasmota/discovery/|esphome/discover|cmnd/|shellies/.*/info$)
    | (^|/)(tele|stat)/(.*/)?(STATE|INFO\d|RESULT|STATUS\d*)$
    """,
    re.VERBOSE,
)
_NETWORK = re.compile(
    r"""
    ^v3/[^/]+/devices/[^/]+/(join|down|service|location)(/|$)
    | ^application/[^/]+/device/[^/]+/(event/)?(join|ack|txack|log|error|status|location)$
    | (^|/)gateway/[0-9a-f]{16}/(event|state)/
    | /status/(sys|wifi|cloud|mqtt|ws|ble|eth)$
    | ^rtl_433/.*/(states|channel|protocol|mic|mod|freq\d?|rssi|snr|noise)$
    """,
    re.VERBOSE,
)
"""LoRaWAN servers, Shelly devices and rtl_433 on their own affairs."""
_COMMANDS = re.compile(
    r"(^|/)(set|get|cmd|cmnd|commands?)(/|$)|(^|/)(config|id|seq|time|timestamp|last_seen)$"
    r"|(^|/)(?<!events/)rpc$|/\$"
)
"""Levels that any sender may use. They count only where a wildcard let them in."""
_BOILERPLATE = re.compile(
    r"^(zigbee2mqtt|tele|shellies)/|/(state|SENSOR|events/rpc)$"
    r"|(^|(?<=/))(binary_)?sensor/(?=[^/]+/state$)"
)


def has_wildcard(subscription: str) -> bool:
    return "#" in subscription or "+" in subscription


def is_housekeeping(topic: str, subscription: str = "#") -> bool:
    """Whether the topic is one that senders use for their own state, settings and commands."""
    if _HOUSEKEEPING.search(topic) or _NETWORK.search(topic):
        return True
    found = _COMMANDS.finditer(topic)
    return any(match[0].strip("/") not in _filters(subscription) for match in found)


def covers(subscription: str, topic: str) -> bool:
    """Whether every message on the topic comes through the subscription."""
    from paho.mqtt.client import topic_matches_sub

    return not subscription.startswith("$share/") and topic_matches_sub(subscription, topic)


def _filters(subscription: str) -> list[str]:
    filters = subscription.split("/")
    return filters[2:] if filters[0] == "$share" else filters


def short_label(topic: str, subscription: str) -> str:
    """What tells this topic from the others under the subscription."""
    filters = _filters(subscription)
    levels = topic.split("/")
    kept = [level for level, wanted in zip(levels, filters, strict=False) if wanted == "+"]
    if filters[-1] == "#":
        kept += levels[len(filters) - 1 :]
    return _BOILERPLATE.sub("", "/".join(kept) or topic) or topic
