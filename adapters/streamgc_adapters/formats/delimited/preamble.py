"""What is said about a table outside it: in the lines above, or in a JSON file beside it.

Names come as `# columns: ecg, resp`, `# name 0 = ecg`, `[Channel 1]` with `Name=ecg`, or the JSON
of OpenSignals. The file beside it has the same stem, or is one that BIDS inherits: `{"Columns":
["cardiac"], "SamplingFrequency": 50}`. Only a recording looks for one. A rate may also be an
interval (`Delta_X 0.01`), a second row as Empatica's, or alone above a `Frame` column.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from streamgc.limits import MAX_JSON_DEPTH, MAX_LINE_BYTES
from streamgc.units import SECONDS_IN
from streamgc_adapters.cells.times import named_unit
from streamgc_adapters.formats.delimited.splitting import is_word

_STATED_RATE = re.compile(
    r"\b(?:(?:sampl(?:e|ing)|scan|acquisition)[ _]?(?:rate|freq(?:uency)?)|s?rate|fs|sfreq"
    r"|samples per second|abtastrate)\b[\s\"]*(?:[(\[]hz[)\]])?"
    r"[\s\":=,;]{1,9}(\d{1,9}(?:[.,]\d{1,12})?)[ \t\",;]*(k?)(?:hz|sps|samples/s|$)",
    re.IGNORECASE | re.MULTILINE,
)
_NUMBER = r"(?P<number>\d{1,9}(?:[.,]\d{1,20})?(?:e[-+]?\d{1,2})?)"
_INTERVALS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"\b(?:delta[ _]?[xt]|dt|x?increment|time[ _]?step|interval"
        r"|sampl(?:e|ing)[ _]?(?:interval|period|time))\b ?(?:[(\[](?P<unit>\w+)[)\]])?"
        rf"[ \t\":=,;|]{{1,9}}{_NUMBER}(?![:\d])[ \t\",;]?(?P<after>[^\W\d]*)",
        rf"\binterval ?= ?(?P<after>[^\W\d]+): ?{_NUMBER}(?P<unit>)",
        rf"{_NUMBER} (?P<unit>\w+)/sample(?P<after>)",
        rf"Start\W+Increment\W*\n.*[,;\t]{_NUMBER}(?P<unit>)(?P<after>)\W*$",  # Rigol's scopes.
        r"\bsampling:(?P<rate>\d{1,6})\b",  # Emotiv's TestBench.
    )
]
_LISTED = re.compile(r"\b(?:columns?|labels|fields|names|channels)\s*[:=]\s*(.+)", re.IGNORECASE)
_ENTRY = r"^[^\w\n]{0,9}(?:col(?:umn)?|ch(?:annel)?|name|field|var(?:iable)?)\.? ?(\d{1,5})"
_NUMBERED = [
    re.compile(_ENTRY + rest, re.IGNORECASE | re.MULTILINE)
    for rest in (
        r"[ \t]*[:=-][ \t]*(.+)",
        # A section of settings for each channel.
        r"\b.{0,40}\]\W*?\n(?:[^\[\n].*\n){0,9}?[ \t]*"
        r"(?:identification|name|label|title|parameter)[ \t]*[:=][ \t]*(?:\d+: ?)?(.+)",
    )
]
_NAME_KEYS = re.compile(r"columns?|(column|channel|ch)[ _]?names|channels|labels", re.IGNORECASE)
RATE_KEYS = re.compile(
    r"sampl(e|ing)[ _]?(rate|freq(uency)?)|s?rate|fs|sfreq|fsample", re.IGNORECASE
)


@dataclass(frozen=True, slots=True)
class Description:
    """What a JSON document says of a table. `signals`, if given, are the columns that measure."""

    names: tuple[str, ...] = ()
    signals: tuple[str, ...] = ()
    rate: float | None = None


def stated_rate(preamble: str) -> float | None:
    """The rate in a line such as `Sample Rate = 250 Hz`."""
    if match := _STATED_RATE.search(preamble):
        return float(match[1].replace(",", ".")) * (1000 if match[2] else 1) or None
    return None


def implied_rate(preamble: str) -> float | None:
    """The rate that a line such as `Delta_X 0.01` or `Interval = 2 ms` implies."""
    for match in filter(None, (pattern.search(preamble[:65536]) for pattern in _INTERVALS)):
        if "rate" in match.groupdict():
            return float(match["rate"]) or None
        unit = named_unit(match["unit"] or match["after"])
        interval = float(match["number"].replace(",", ".")) * SECONDS_IN[unit or "s"]
        if interval and (unit or not match["after"]):
            rate = 1 / interval
            return float(round(rate) if abs(round(rate) / rate - 1) < 1e-5 else f"{rate:.9g}")
    return None


def lone_number(preamble: str) -> float | None:
    """The number that has a line to itself, if just one has."""
    found = re.findall(r'^"?(\d{1,6}(?:\.\d{1,9})?)[", ;\t]*$', preamble, re.MULTILINE)
    return float(found[0]) or None if len(found) == 1 else None


def listed_names(preamble: str, count: int) -> list[str]:
    """The `count` names in `columns: a, b` or in lines such as `column 1: a`; or none."""
    for listed in _LISTED.findall(preamble):
        for names in (re.split(r"[,;\t]", listed), listed.partition(",")[0].split()):
            names = [name.strip(" \"'[]") for name in names if name.strip()]
            if len(names) == count and not any(name.isdigit() for name in names):
                return names
    for pattern in _NUMBERED:
        numbered = {int(number): text for number, text in pattern.findall(preamble[:65536])}
        names = [text.partition(": ")[0].strip(' ,;\t"') for text in numbered.values()]
        if len(names) == count and all(map(is_word, names)):
            return names
    return []


def described(text: str) -> Description | None:
    """The description in a JSON object, such as a comment of OpenSignals or a sidecar of BIDS."""
    try:
        document = json.loads(text[text.find("{") : text.rfind("}") + 1])
    except (ValueError, RecursionError):
        return None
    names: list[str] = []
    signals: list[str] = []
    rate = None
    for part in _objects(document, MAX_JSON_DEPTH):  # Each device lists its own columns.
        lists = (_texts(value) for key, value in part.items() if _NAME_KEYS.fullmatch(key))
        names += sorted([[], *lists], key=len)[-1]
        signals += _texts(part.get("label"))
        for key, value in part.items():
            if RATE_KEYS.fullmatch(key) and type(value) in {int, float} and 1e-9 < value < 1e12:
                rate = rate or float(value)
    return Description(tuple(names), tuple(signals), rate) if names or rate else None


def _texts(value: Any) -> list[str]:
    return value if type(value) is list and all(type(each) is str for each in value) else []


def _objects(node: Any, depth: int) -> Iterator[dict[str, Any]]:
    if isinstance(node, dict) and depth:
        yield node
        for value in node.values():
            yield from _objects(value, depth - 1)


def sidecar(path: Path) -> Path | None:
    """The JSON file of the same stem; or, as BIDS allows, one further up with fewer entities."""
    stem = Path(path.name.removesuffix(".gz")).stem
    *entities, suffix = stem.split("_")
    try:
        found = [path.parent / f"{stem}.json"]
        for folder in path.absolute().parents[:4] if stem.startswith("sub-") else ():
            shared = (each for each in folder.glob("*.json") if each.stem.split("_")[-1] == suffix)
            found += sorted(each for each in shared if {*each.stem.split("_")[:-1]} <= {*entities})
            if (folder / "dataset_description.json").exists():
                break
        small = (each for each in found if each.is_file() and each.stat().st_size < MAX_LINE_BYTES)
        return next((each for each in small if each != path and _is_sidecar(_text(each))), None)
    except OSError:
        return None


def described_beside(path: Path) -> Description | None:
    """The description in the table's `sidecar`, if it has one."""
    return described(_text(file)) if (file := sidecar(path)) else None


def _text(file: Path) -> str:
    data = file.read_bytes()
    return data.decode(json.detect_encoding(data), "replace")


def _is_sidecar(text: str) -> bool:
    """A result that was saved under the table's name has `channels` and a `rate` too."""
    return bool(
        re.search(r'"(column(s|[ _]?names)|sampl(e|ing)[ _]?(rate|freq\w*))"\s*:', text, re.I)
    )
