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
_BOILERPLATE = re.compile(
    r"^(zigbee2mqtt|tele|shellies)/|/(state|SENSOR|events/rpc)$"
    r"|(^|(?<=/))(binary_)?sensor/(?=[^/]+/state$)"
)


def has_wildcard(subscription: str) -> bool:
    return "#" in subscription or "+" in subscription


def is_housekeeping(topic: str) -> bool:
    """Whether the topic is one that senders use for their own state, settings and commands."""
    return _HOUSEKEEPING.search(topic) is not None


def short_label(topic: str, subscription: str) -> str:
    """What tells this topic from the others under the subscription."""
    filters = subscription.split("/")
    if filters[0] == "$share":
        filters = filters[2:]
    levels = topic.split("/")
    kept = [level for level, wanted in zip(levels, filters, strict=False) if wanted == "+"]
    if filters[-1] == "#":
        kept += levels[len(filters) - 1 :]
    return _BOILERPLATE.sub("", "/".join(kept) or topic) or topic
