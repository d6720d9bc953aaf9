"""The sequential test and the windows as JSON values, for the page, the report and `/api/`."""

import base64
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from streamgc.export.history import TRACE_SCALE, History, Point
from streamgc.results.events import WindowEvent
from streamgc.results.snapshot import Snapshot
from streamgc.stats.bands import parse_bands

MOST_SPECTRA = 24


def _rounded(values: np.ndarray, digits: int = 4) -> Any:
    return values.round(digits).tolist()


def time_axis(points: Sequence[Point]) -> dict[str, Any]:
    times = [None if p.time is None else round(p.time, 4) for p in points]
    return {"sample": [p.sample for p in points], "time": times}


def _window_among(window: WindowEvent, names: set[str]) -> dict[str, Any]:
    view = window.to_dict()
    for key in view.keys() & {"links", "untestable"}:
        view[key] = [p for p in view[key] if p["source"] in names and p["target"] in names]
    for key in view.keys() & {"out_strength", "largest_lag"}:
        view[key] = {name: value for name, value in view[key].items() if name in names}
    return view


def pairs_view(snapshot: Snapshot, chosen: Sequence[int] | None = None) -> dict[str, Any]:
    """The pairs of all channels, or of the chosen. Matrices are `[source][target]`."""
    chosen = range(len(snapshot.channels)) if chosen is None else chosen
    place, among = {channel: k for k, channel in enumerate(chosen)}, np.ix_(chosen, chosen)
    names = [snapshot.channels[channel] for channel in chosen]
    reasons: dict[str, list[tuple[int, int]]] = {}
    for (i, j), reason in snapshot.reasons.items():
        if i in place and j in place:
            reasons.setdefault(reason, []).append((place[i], place[j]))
    windows = snapshot.windows.values()
    return {
        "channels": names,
        "state": snapshot.state[among].tolist(),
        "statistic": _rounded(snapshot.statistic[among], 1),
        "strength": _rounded(snapshot.strength[among]),
        "reasons": reasons,
        "windows": [
            _window_among(window, set(names))
            if len(names) < len(snapshot.channels)
            else window.to_dict()
            for window in windows
        ],
    }


def spectra_view(snapshot: Snapshot) -> dict[str, Any]:
    """For each method that has a spectrum: its strongest links by frequency, and the bands."""
    spectra = {}
    for method, window in snapshot.windows.items():
        network = window.network
        if (spectrum := network.spectrum) is not None and network.links:
            index = network.channels.index
            spectra[method] = {
                "frequencies": _rounded(spectrum.frequencies, 9),
                "unit": "Hz" if spectrum.rate else "cycles a sample",
                "bands": parse_bands(snapshot.settings.get("bands") or ()),
                "count": len(network.links),
                "links": [
                    {"source": link.source, "target": link.target}
                    | {
                        "granger": _rounded(
                            spectrum.granger[index(link.source), index(link.target)]
                        )
                    }
                    for link in network.links[:MOST_SPECTRA]
                ],
            }
    return {"spectra": spectra}


def strength_view(history: History) -> dict[str, Any]:
    """Network strength over time, and its changes."""
    series = {}
    for method, kept in dict(history.strengths).items():
        points = kept.points
        means = [round(float(p.values.sum()) / len(p.values), 7) for p in points]
        series[method] = time_axis(points) | {"strength": means}
    return {"network_strength": series, "changes": list(history.changes)}


def feed_view(snapshot: Snapshot) -> dict[str, Any]:
    """How far a stream has come, and how it is doing."""
    return {
        "stream": snapshot.stream,
        "channels": snapshot.channels,
        "samples": snapshot.samples,
        "time": snapshot.time,
        "rate": snapshot.rate,
        "order": snapshot.order,
        "gaps": snapshot.gaps,
        "warnings": [asdict(warning) for warning in snapshot.warnings],
        "health": asdict(snapshot.health),
        "settings": snapshot.settings,
    }


def stream_view(snapshot: Snapshot, history: History) -> dict[str, Any]:
    """What `/api/state` answers."""
    past = strength_view(history) | {"events": list(history.news)}
    return feed_view(snapshot) | pairs_view(snapshot) | past


def pair_view(history: History, source: int, target: int) -> dict[str, Any]:
    """One pair's statistic and thresholds over time, wherever its channels stood before."""
    ends = history.channels[source], history.channels[target]
    points = [p for p in history.traces.points if all(end in p.channels for end in ends)]
    packed = [p.values[:, p.channels.index(ends[0]), p.channels.index(ends[1])] for p in points]
    values = _rounded(np.expm1(np.reshape(packed, (-1, 3)).T / TRACE_SCALE), 2)
    return time_axis(points) | dict(zip(["statistic", "upper", "lower"], values, strict=True))


def _in_order(point: Point, channels: tuple[str, ...], axes: Sequence[int]) -> np.ndarray:
    """A point's values with those axes in the order of `channels`; 0 for any that it lacks."""
    values = point.values
    if point.channels != channels:
        index = {name: k for k, name in enumerate(point.channels)}
        order = [index.get(name, len(index)) for name in channels]
        for axis in axes:
            values = np.insert(values, len(index), 0, axis).take(order, axis)
    return values


def whole_history(history: History, channels: int) -> dict[str, Any]:
    """What a report holds besides: out-strengths, and every pair's trace, packed."""
    names = history.channels[:channels]
    out_strength = {
        method: _rounded(np.array([_in_order(p, names, [0]) for p in series.points]).T)
        for method, series in history.strengths.items()
    }
    points = history.traces.points
    packed = base64.b64encode(b"".join(_in_order(p, names, [1, 2]).tobytes() for p in points))
    traces = time_axis(points) | {"scale": TRACE_SCALE, "packed": packed.decode()}
    return {"out_strength": out_strength, "traces": traces}
