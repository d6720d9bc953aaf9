"""Which diagnostics should worry an operator, and which only bear on the tests of pairs."""

from collections import Counter
from typing import Any

from streamgc.errors import listed
from streamgc.results.snapshot import Snapshot
from streamgc.stats.diagnostic import Diagnostic
from streamgc.words import counted

MERE_NOTES = {"order_chosen", "trials"}
MAP_ALLOWS_FOR = {
    "angle",
    "counter",
    "cycle",
    "mains_hum",
    "level_shift",
    "not_white",
    "trend",
    "unit_root",
}
_CONSTANT = "unusable_channels"
_OF_PAIRS = MAP_ALLOWS_FOR | {
    _CONSTANT,
    *("band_limited", "shared_volatility", "rare_events", "stray_readings", "frozen", "gaps"),
    *("dependent_channels", "duplicate_channels", "pairs_restarted", "too_few_samples"),
    *("memory_too_short_for_absent", "memory_too_short_for_model"),
}
"""What the sequential test and the windows say of their own results."""


def _is_monitored(snapshot: Snapshot) -> bool:
    return "command" not in snapshot.settings


def is_ordinary(diagnostic: Diagnostic, snapshot: Snapshot) -> bool:
    """In a running stream that includes a constant channel: a switch may rest for weeks."""
    resting = diagnostic.kind == _CONSTANT and _is_monitored(snapshot)
    return resting or diagnostic.kind in MERE_NOTES


def concerns_view(snapshot: Snapshot) -> dict[str, Any]:
    """For the page, each thing once: `warnings` go with the feed, and `caveats` with the pairs."""
    mapped = _is_monitored(snapshot) and snapshot.settings.get("map") is not False
    reasons = Counter(() if snapshot.health.silent else snapshot.reasons.values())
    warnings: list[str] = []
    caveats: list[str] = []
    if reasons:
        commonest = listed(reason for reason, _ in reasons.most_common())
        caveats.append(f"{counted(reasons.total(), 'pair')} cannot be tested: {commonest}.")
    for each in snapshot.warnings:
        if each.kind == _CONSTANT and reasons:
            continue
        of_pairs = is_ordinary(each, snapshot) or (mapped and each.kind in _OF_PAIRS)
        (caveats if of_pairs else warnings).append(each.message)
    if snapshot.settings.get("command") == "links":  # Its report has no view of pairs.
        warnings += caveats
    return {"warnings": list(dict.fromkeys(warnings)), "caveats": list(dict.fromkeys(caveats))}
