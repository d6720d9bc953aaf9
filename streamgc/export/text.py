"""Results in words and tables, for people. Channel names are never read as markup."""

from collections import Counter
from collections.abc import Iterable, Mapping
from math import isnan

import numpy as np
from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from streamgc.export.printable import one_line
from streamgc.methods.registry import METHODS
from streamgc.results.events import ChangeEvent, WindowEvent
from streamgc.results.snapshot import Snapshot
from streamgc.stats.state import State
from streamgc.units import SECONDS_IN
from streamgc.words import counted

_STYLES = {
    State.CAUSAL: "bold green",
    State.WAITING: "yellow",
    State.ABSENT: "dim",
    State.UNTESTABLE: "red",
}
_RANKS = np.array([3, 2, 1, 0])  # By state + 2: causal first, untestable last.
FEW_PAIRS = 12
LISTED = 25


def plain(text: str, style: str = "") -> Text:
    return Text(one_line(text), style)


def arrow(source: str, target: str) -> str:
    return f"{source} -> {target}"


def pace(rate: float) -> str:
    if rate >= 0.5:
        return f"{rate:.5g} Hz"
    unit = next(name for name, seconds in SECONDS_IN.items() if 1 / rate >= 0.999 * seconds)
    return f"one every {1 / rate / SECONDS_IN[unit]:.4g} {unit}"


def table(*headings: str, right: Iterable[str] = ()) -> Table:
    result = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in headings:
        justify = "right" if heading in right else "left"
        result.add_column(plain(heading), justify=justify, overflow="fold")  # type: ignore[arg-type]
    return result


def headline(snapshot: Snapshot) -> Text:
    parts = [counted(snapshot.samples, "sample"), counted(len(snapshot.channels), "channel")]
    if snapshot.rate:
        parts.append(pace(snapshot.rate))
    if snapshot.order:
        parts.append(f"order {snapshot.order}")
    return plain(f"{snapshot.stream}: {', '.join(parts)}", "bold")


def decisions(snapshot: Snapshot, most: int = LISTED) -> RenderableType:
    """Every pair of a small network; the causal ones of a large one, strongest first."""
    names, state = snapshot.channels, snapshot.state
    sources, targets = np.nonzero(~np.eye(len(names), dtype=bool))
    states = state[sources, targets]
    ranked = np.lexsort((-snapshot.strength[sources, targets], _RANKS[states + 2]))
    shown = len(ranked) if len(ranked) <= FEW_PAIRS else int((states == State.CAUSAL).sum())
    rows = table("Pair", "Decision", "Strength", "Statistic", right=["Strength", "Statistic"])
    for pair in ranked[: min(shown, most)]:
        i, j, decision = sources[pair], targets[pair], State(states[pair])
        rows.add_row(
            plain(arrow(names[i], names[j])),
            Text(decision.label, _STYLES[decision]),
            f"{snapshot.strength[i, j]:.3f}",
            f"{snapshot.statistic[i, j]:,.1f}",
        )
    counts = [f"{n:,} {s.label}" for s in State if (n := int((states == s).sum()))]
    total = f"{counted(len(states), 'pair')}: {', '.join(counts)}"
    if shown > most:
        total += f"; the first {most} are shown"
    return Group(*([rows] if rows.row_count else []), Text(total))


def _p_value(value: float) -> str:
    return "-" if isnan(value) else f"{value:.1e}" if value >= 1e-300 else "< 1e-300"


def links(window: WindowEvent, most: int | None = LISTED) -> RenderableType:
    """The significant links of one fit."""
    network, found = window.network, window.network.links
    title = (
        f"{network.method} on samples {window.start:,}-{window.end - 1:,}: "
        f"{counted(len(found), 'link')}, network strength {network.network_strength:.3g}"
    )
    checked = network.mixing_suspect is not None
    headings = ["Link", "Strength", "p-value", "Lags", *(["Time reversal"] if checked else [])]
    rows = table(*headings, right=["Strength", "p-value"])
    for link in found[:most]:
        rows.add_row(
            plain(arrow(link.source, link.target)),
            f"{link.strength:.3f}",
            _p_value(link.p_value),
            ",".join(map(str, link.lags)),
            *(["may be mixing" if link.mixing_suspect else "passes"] if checked else []),
        )
    if len(found) > rows.row_count:
        title += f"; the strongest {most} are shown"
    parts: list[RenderableType] = [Text(title), *([rows] if found else [])]
    if METHODS[network.method].searches_order:
        reach = zip(network.channels, network.largest_lag.tolist(), strict=True)
        parts.append(plain(f"Largest lag: {', '.join(f'{name} {lag}' for name, lag in reach)}"))
    return Group(*parts, *untestable(network.untestable))


def untestable(reasons: Mapping[tuple[int, int], str]) -> list[Text]:
    common = Counter(reasons.values()).most_common()
    lines = [
        f"Untestable ({counted(count, 'pair')}): {reason}" for reason, count in common[:LISTED]
    ]
    if len(common) > len(lines):
        lines.append(f"... and {counted(len(common) - len(lines), 'more reason')}; --json has all")
    return [plain(line, "red") for line in lines]


def losses(snapshot: Snapshot) -> list[Text]:
    health = snapshot.health
    lines = [
        f"{label}: {', '.join(f'{n:,} {reason}' for reason, n in counts.items() if n)}"
        for label, counts in [
            ("Rejected messages or lines", health.rejected),
            ("Dropped samples", health.dropped),
            ("Skipped windows", health.skipped_windows),
            ("Failed writes", health.write_errors),
        ]
        if any(counts.values())
    ]
    if snapshot.gaps:
        lines.append(f"Gaps that no lag spans: {snapshot.gaps:,}")
    return [plain(line, "yellow") for line in lines]


def summary(snapshot: Snapshot, changes: Iterable[ChangeEvent]) -> RenderableType:
    """The closing summary of a stream without a map, with the latest `changes`."""
    return Group(headline(snapshot), *pairwise_results(snapshot), *closing(snapshot, changes))


def pairwise_results(snapshot: Snapshot) -> list[RenderableType]:
    """The sequential test, and the latest windows."""
    parts: list[RenderableType] = []
    if len(snapshot.channels) > 1:
        parts += [Text("\nSequential test"), decisions(snapshot), *untestable(snapshot.reasons)]
    crowded = (snapshot.state == State.CAUSAL).sum() > max(2, snapshot.state.size // 3)
    if crowded and not snapshot.settings.get("conditional"):
        parts.append(Text("Pairs are tested alone, so indirect links count. See --conditional."))
    for window in snapshot.windows.values():
        parts += [Text("\nLatest window"), links(window, most=10)]
    return parts


def closing(snapshot: Snapshot, changes: Iterable[ChangeEvent]) -> list[RenderableType]:
    """The latest `changes`, and what was lost."""
    parts: list[RenderableType] = []
    if listed := [f"{change.direction} at sample {change.sample:,}" for change in changes]:
        latest = "the latest are " if snapshot.changes > len(listed) else ""
        parts.append(
            Text(f"\n{counted(snapshot.changes, 'network change')}: {latest}{', '.join(listed)}")
        )
    if lost := losses(snapshot):
        parts += [Text(), *lost]
    return parts
