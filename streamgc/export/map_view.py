"""The map as the page draws it, and the evidence for each of its links."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from streamgc.export.drawing.head import head_places
from streamgc.export.drawing.layout import flow_places
from streamgc.export.groups import groupings
from streamgc.export.history import History
from streamgc.export.views import time_axis
from streamgc.incidents.result import Incident
from streamgc.links.result import DirectLink, Map

MOST_LINKS, MOST_PAIRS, MOST_POSSIBLE = 1500, 500, 20
"""With these, the map of 256 channels is under 60 kB."""
DRAWN_LINKS = (10, 20)
"""How many links a phone and a wide screen draw at first, and a third as many pairs. Pairs with
a sure direction take the room that links leave."""
MARKED_SUSPECTS, SUSPECTS_EDGES = 3, 4
GROUPED_FROM = 13
RESPONSE_POINTS = 256

_Ends = tuple[int, int]


def _places(edges: Sequence[_Ends]) -> list[tuple[float, ...]]:
    return [(node, *place) for node, place in flow_places(edges).items()]


def _grouped(found: Map, edges: list[_Ends]) -> list[dict[str, Any]]:
    ways = []
    for groups in groupings(found.channels) if len(found.channels) >= GROUPED_FROM else []:
        of = {channel: k for k, members in enumerate(groups.values()) for channel in members}
        between = [(of[i], of[j]) for i, j in edges if of[i] != of[j]]
        group_of = [of[channel] for channel in sorted(of)]
        ways.append({"names": list(groups), "of": group_of, "places": _places(between)})
    return ways


def _broken(incident: Incident, found: Map) -> list[tuple[str, str]]:
    ends = [(s.source or "", s.channel) for s in incident.suspects[:MARKED_SUSPECTS]]
    return [pair for pair in ends if all(end in found.channels for end in pair)]


def _around(incident: Incident, found: Map, edges: list[_Ends]) -> list[_Ends]:
    """What is drawn of an incident, however weak: broken links, and its first suspect's edges."""
    index = {name: k for k, name in enumerate(found.channels)}
    broken = [(index[source], index[target]) for source, target in _broken(incident, found)]
    first = index.get(incident.suspects[0].channel)
    return broken + [edge for edge in edges if first in edge][:SUSPECTS_EDGES]


def map_view(found: Map, incidents: Sequence[Incident] = ()) -> dict[str, Any]:
    """Channels are given by their place in `channels`.

    An edge is `[source, target, strength or correlation, phrase]`, and a phrase is
    `[sign, label, sentence]`, where a same-sample pair has the sign 0, and the label "→" if its
    direction is sure. The `possible` links are edges too. A layout lists
    `[channel, column, row]`: one for each of `DRAWN_LINKS`, and the last for all edges.
    Layouts allow for the latest incident.
    """
    index = {name: k for k, name in enumerate(found.channels)}
    phrases: dict[tuple[int, str, str], int] = {}

    def edge(source: str, target: str, value: float, *phrase: Any) -> tuple[int, int, float, int]:
        number = phrases.setdefault(phrase, len(phrases))
        return index[source], index[target], round(value, 3), number

    links, pairs = [], []
    for link in found.links[:MOST_LINKS]:
        words = link.label, link.in_words("{source}", "{target}")
        links.append(edge(link.source, link.target, link.strength, link.sign, *words))
    for pair in found.same_sample[:MOST_PAIRS]:
        sentence = pair.in_words("{source}", "{target}")
        pairs.append(
            edge(pair.source, pair.target, pair.correlation, 0, "→" * pair.directed, sentence)
        )
    possible = [
        edge(k.source, k.target, k.strength, k.sign, "", k.in_words("{source}", "{target}"))
        for k in found.possible[:MOST_POSSIBLE]
    ]
    sure = [row for row, pair in zip(pairs, found.same_sample, strict=False) if pair.directed]
    tiers = [
        [*links[:most], *dict.fromkeys(pairs[: most // 3] + sure[: max(0, most - len(links))])]
        for most in DRAWN_LINKS
    ] + [links + pairs]
    ends = [[row[:2] for row in tier] for tier in tiers]
    urgent = _around(incidents[-1], found, ends[-1]) if incidents else []

    prepared: dict[str, list[int]] = {}
    for name, notes in found.prepared.items():
        for note in [] if name in found.left_out else notes.split("; "):
            prepared.setdefault(note, []).append(index[name])
    left_out: dict[str, list[int]] = {}
    for name in found.left_out:
        left_out.setdefault(found.prepared[name], []).append(index[name])
    return {
        "channels": found.channels,
        "samples": found.samples,
        "headline": found.headline,
        "counts": [len(found.links), len(found.same_sample), len(found.possible)],
        "edges": links + pairs,
        "possible": possible,
        "sufficiency": found.sufficiency,
        "phrases": list(phrases),
        "drawn": {"links": DRAWN_LINKS, "suspects": MARKED_SUSPECTS, "around": SUSPECTS_EDGES},
        "layouts": [_places(urgent + tier) for tier in ends],
        "head": [(channel, *place) for channel, place in head_places(found.channels).items()],
        "groupings": _grouped(found, ends[-1]),
        "prepared": list(prepared.items()),
        "left_out": list(left_out.items()),
    }


def _signal(found: Map, name: str) -> list[float]:
    if not found.excerpt.size:
        return []
    return [float(f"{value:.6g}") for value in found.excerpt[:, found.channels.index(name)]]


def _response(link: DirectLink) -> dict[str, Any]:
    """A long response is given at every `step`-th lag, the main one among them."""
    step = -(-len(link.response) // RESPONSE_POINTS) or 1
    first = (link.lag - 1) % step
    return {"lag": link.lag, "first": first + 1, "step": step, "values": link.response[first::step]}


def _curve(link: DirectLink | None) -> dict[str, Any] | None:
    if link is None or not link.curve:
        return None
    return {"values": link.curve[0], "effects": link.curve[1:], "partner": link.partner}


def evidence_view(found: Map, history: History, pairs: Sequence[tuple[str, str]]) -> dict[str, Any]:
    """For some links or same-sample pairs of a map: why they are believed.

    `signals` has the latest samples of their channels. A link has the `response` of its target,
    its `curve` if it is nonlinear, and its `strength` in each map of `fits`, which is 0 where the
    map did not have it.
    """
    points = history.maps.points
    place = {pair: k for k, pair in enumerate(pairs)}
    strengths = np.zeros((len(pairs), len(points)))
    for at, point in enumerate(points):
        names = point.channels
        for i, j, strength in point.values.tolist():
            if (k := place.get((names[int(i)], names[int(j)]))) is not None:
                strengths[k, at] = strength
    links = {(link.source, link.target): link for link in [*found.possible, *found.links]}
    ends = dict.fromkeys(name for pair in pairs for name in pair)
    return {
        "rate": found.rate,
        "signals": [{"channel": name, "values": _signal(found, name)} for name in ends],
        "fits": time_axis(points),
        "links": [
            {"source": pair[0], "target": pair[1], "strength": strengths[k].round(3).tolist()}
            | {"response": _response(links[pair]) if pair in links else None}
            | {"curve": _curve(links.get(pair))}
            for pair, k in place.items()
        ],
    }


def whole_evidence(found: Map, history: History, incidents: Sequence[Incident]) -> dict[str, Any]:
    """The evidence for all that can be drawn."""
    edges: list[Any] = [*found.links[:MOST_LINKS], *found.same_sample[:MOST_PAIRS]]
    edges += found.possible[:MOST_POSSIBLE]
    pairs = [(edge.source, edge.target) for edge in edges]
    pairs += [pair for incident in incidents for pair in _broken(incident, found)]
    return evidence_view(found, history, list(dict.fromkeys(pairs)))
