"""What the name of a column or a field says that it is, if it is no signal."""

import re
from functools import lru_cache

from streamgc.limits import MAX_NAME_LENGTH

TIME = "a time column"
COUNTER = "a counter"
MARKER = "a marker column"
LABEL = "a label column"
STATUS = "a status column"
IDENTIFIER = "an id"

_UNIT = r"( (s|secs?|seconds|ms|millis|us|ns|min|minutes|h|hours|utc|gmt|local|unix|epoch|iso))*"

# Whole names only: "response time" and "particle count" are signals.
_ROLES = {
    TIME: r"((unix|epoch|utc|local|lsl|system|device|sample|elapsed|relative|record|log) ?)?"
    rf"(times?|time ?stamps?|date ?time|date){_UNIT}|(ts|t stamp|epoch|unix|elapsed){_UNIT}"
    r"|(seconds|secs|ms|milliseconds|time) ?elapsed"
    r"|t (s|sec|ms|us)|seconds|millis|micros|(created|recorded|updated) at|last (changed|updated)"
    r"|datum( (uhr)?zeit)?|zeit(stempel|punkt)?|uhrzeit|fecha( hora)?|hora"
    r"|(date )?heure|horodatage",
    COUNTER: r"index|idx|id|counter|unnamed 0|(sample|record|packet|package|pkt|pkg|row"
    r"|frame|scan|entry|seq|sequence) ?(index|id|no|nr|num|number|count|counter)?"
    r"|rownames|recnbr|n ?seq",
    MARKER: r"(markers?|triggers?|stim|events?|annotations?)"
    r"( ?(channel|id|code|value|index|type))?( ?\d+)?"
    r"|sti ?\d+|comments?|notes?|remarks?|elements|(eeg )?marker ?(hardware|value ?int)",
    LABEL: r"labels?|class|anomaly|is anomaly|change ?point|ground truth|fault ?number",
    STATUS: r"status|quality|(qc|quality|status) (flag|code)|qc|flags?|validity|questionable"
    r"|substituted|annotated|qn( \d+)?|(eeg )?(interpolated|raw ?cq)|head ?band ?on",
    IDENTIFIER: r"(stations?|site|device|dev|sensor|node|meter|machine|logger|entity|tag) ?id"
    r"|stn|wban(no)?|uuid|ean( code)?|serial ?(no|nr|number)",
}


def plain_words(name: str) -> str:
    """The name in lower case, less its bracketed unit, with one space between words."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"\(.*?\)|\[.*?\]", " ", name).lower()))


@lru_cache(maxsize=4096)
def role_of(name: str) -> str | None:
    """Why a column of this name is not a signal (`TIME`, `COUNTER`, ...), or None if it may be."""
    words = plain_words(name[:MAX_NAME_LENGTH])
    return next((role for role, names in _ROLES.items() if re.fullmatch(names, words)), None)
