"""The map in words, for the terminal."""

from rich.console import Group, RenderableType
from rich.text import Text

from streamgc.errors import listed
from streamgc.export.text import LISTED, plain, table
from streamgc.links.result import Map
from streamgc.words import counted

SHOWN_PAIRS = 10


def links(found: Map, most: int | None = LISTED) -> RenderableType:
    """The direct links, then the pairs that move together within one sample."""
    parts: list[RenderableType] = []
    shown = found.links[:most]
    if shown:
        rows = table(counted(len(found.links), "direct link"), "Strength", right=["Strength"])
        for link in shown:
            rows.add_row(plain(str(link)), f"{link.strength:.2f}")
        parts.append(rows)
    else:
        parts.append(Text("No direct link."))
    if more := len(found.links) - len(shown):
        parts.append(Text(f"... and {more:,} weaker; --json has all"))
    room = None if most is None else min(SHOWN_PAIRS, most - len(shown) + SHOWN_PAIRS // 2)
    if pairs := found.same_sample[:room]:
        title = (
            f"{counted(len(found.same_sample), 'pair')} within one sample: too fast to tell cause"
        )
        rows = table(title, "Correlation", right=["Correlation"])
        for pair in pairs:
            rows.add_row(plain(str(pair)), f"{pair.correlation:.2f}")
        parts += [Text(), rows]
    if more := len(found.same_sample) - len(pairs):
        parts.append(Text(f"... and {more:,} looser; --json has all"))
    return Group(*parts)


def prepared(found: Map) -> list[Text]:
    """What was done, with the channels to which it was done."""
    channels: dict[str, list[str]] = {}
    for name, words in found.prepared.items():
        for note in words.split("; "):
            channels.setdefault(note, []).append(name)
    channels.pop("used as it is", None)
    lines = [
        f"  {'every channel' if len(names) == len(found.channels) else listed(names, 4)}: {note}"
        for note, names in channels.items()
    ]
    if len(lines) > LISTED:
        lines[LISTED:] = [f"  ... and {len(lines) - LISTED} more; --json has all"]
    return [Text("\nWhat was done"), *(plain(line, "dim") for line in lines)] if lines else []
