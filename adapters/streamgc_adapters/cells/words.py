"""Words that stand for a value: the two states of a switch, and "no reading"."""

_MISSING = {"", "na", "n/a", "n.a.", "nan", "-nan", "nat", "<na>", "null", "nil", "none", "\\n"}
_MISSING |= {"missing", "unavailable", "unknown", "undefined", "no data"}
_MISSING |= {"-", "--", "---", "\u2013", "\u2014", "?", ".", "inf", "-inf", "infinity", "-infinity"}
_MISSING |= {"#n/a", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!"}
_MISSING |= {"*" * count for count in range(3, 13)} | {"///", "////", "/////", "invalid"}
_PAIRS = (
    "true/false wahr/falsch vrai/faux on/off yes/no open/closed opened/close lock/unlock "
    "locked/unlocked home/away home/not_home detected/clear occupied/vacant occupied/unoccupied "
    "present/absent wet/dry active/inactive enabled/disabled running/stopped"
)

SWITCHES = {
    word: state
    for pair in _PAIRS.split()
    for word, state in zip(pair.split("/"), (1.0, 0.0), strict=True)
}
"""By the word in lower case. Spreadsheets write true and false in their user's language."""


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, or one of the usual words for "no value"."""
    cell = cell.strip(' \t\r\n",')
    return cell.lower() in _MISSING or cell == "MM"  # Buoys write MM; mm is a unit.
