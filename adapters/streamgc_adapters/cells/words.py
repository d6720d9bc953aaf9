"""Words that stand for a value: the two states of a switch, and "no reading"."""

_MISSING = {"", "na", "n/a", "n.a.", "nan", "-nan", "nat", "<na>", "null", "nil", "none", "\\n"}
_MISSING |= {"missing", "unavailable", "unknown", "undefined", "no data"}
_MISSING |= {"-", "--", "---", "\u2013", "\u2014", "?", ".", "inf", "-inf", "infinity", "-infinity"}
_MISSING |= {"#n/a", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!"}
_MISSING |= {"*" * count for count in range(3, 13)} | {"///", "////", "/////", "invalid"}
_ON = ("true", "on", "yes", "open", "opened", "lock", "locked", "wahr", "vrai")
_OFF = ("false", "off", "no", "close", "closed", "unlock", "unlocked", "falsch", "faux")

SWITCHES = dict.fromkeys(_ON, 1.0) | dict.fromkeys(_OFF, 0.0)
"""By the word in lower case. Spreadsheets write true and false in their user's language."""


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, or one of the usual words for "no value"."""
    cell = cell.strip(' \t\r\n",')
    return cell.lower() in _MISSING or cell == "MM"  # Buoys write MM; mm is a unit.
