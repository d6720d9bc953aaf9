"""The map in words, for the terminal."""

from rich.console import Group, RenderableType
from rich.text import Text

from streamgc.errors import listed
from streamgc.export.text import LISTED, plain, table
from streamgc.links.result import Map
from streamgc.words import counted

SHOWN_PAIRS, SHOWN_POSSIBLE = 10, 5


def links(found: Map, most: int | None = LISTED) -> RenderableType:
    """The direct links, then the pairs that move together within one sample, then what may be."""
    parts: list[RenderableType] = []
    shown = found.links[:most]
    if shown:
        rows = table(counted(len(found.links), "direct link"), "Strength", right=["Strength"])
        for link in shown:
            rows.add_row(plain(str(link)), f"{link.strength:.2f}")
        parts.append(rows)
    else:
        parts.append(Text(f"No direct link. {found.sufficiency * (not found.same_sample)}".strip()))
    if more := len(found.links) - len(shown):
        parts.append(Text(f"... and {more:,} weaker; --json has all"))
    sure = sum(pair.directed for pair in found.same_sample)
    room = None if most is None else min(SHOWN_PAIRS + sure, most - len(shown) + SHOWN_PAIRS // 2)
    if pairs := found.same_sample[:room]:
        title = f"{counted(len(found.same_sample), 'pair')} within one sample"
        title += ": too fast to tell cause" * (not any(pair.directed for pair in pairs))
        rows = table(title, "Correlation", right=["Correlation"])
        for pair in pairs:
            rows.add_row(plain(str(pair)), f"{pair.correlation:.2f}")
        parts += [Text(), rows]
    if more := len(found.same_sample) - len(pairs):
        parts.append(Text(f"... and {more:,} looser; --json has all"))
    used = len(shown) + len(pairs)
    room = None if most is None else max(0, min(SHOWN_POSSIBLE, most - used + SHOWN_POSSIBLE // 2))
    if possible := found.possible[:room]:
        rows = table(counted(len(found.possible), "possible link"), "Strength", right=["Strength"])
        for link in possible:
            rows.add_row(plain(str(link)), f"{link.strength:.2f}")
        parts += [Text(), rows]
    if more := len(found.possible) - len(possible):
        parts.append(Text(f"... and {more:,} more that are possible; --json has all"))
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
