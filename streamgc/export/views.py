"""A stream as the JSON values that the page, the report and `/api/` share."""

import base64
from dataclasses import asdict
from typing import Any

import numpy as np

from streamgc.export.history import TRACE_SCALE, History, Point
from streamgc.results.snapshot import Snapshot


def _rounded(values: np.ndarray, digits: int = 4) -> Any:
    return values.round(digits).tolist()


def _axis(points: list[Point]) -> dict[str, Any]:
    return {"sample": [p.sample for p in points], "time": [p.time for p in points]}


def stream_view(snapshot: Snapshot, history: History) -> dict[str, Any]:
    """Matrices are `[source][target]`, in the order of `channels`."""
    reasons: dict[str, list[tuple[int, int]]] = {}
    for pair, reason in snapshot.reasons.items():
        reasons.setdefault(reason, []).append(pair)
    strengths = {method: series.points for method, series in dict(history.strengths).items()}
    return {
        "stream": snapshot.stream,
        "channels": snapshot.channels,
        "samples": snapshot.samples,
        "time": snapshot.time,
        "rate": snapshot.rate,
        "order": snapshot.order,
        "state": snapshot.state.tolist(),
        "statistic": _rounded(snapshot.statistic, 1),
        "strength": _rounded(snapshot.strength),
        "reasons": reasons,
        "windows": [window.to_dict() for window in snapshot.windows.values()],
        "network_strength": {
            method: _axis(points) | {"strength": [round(float(p.values.mean()), 7) for p in points]}
            for method, points in strengths.items()
        },
        "changes": list(history.changes),
        "events": list(history.news),
        "gaps": snapshot.gaps,
        "warnings": [asdict(warning) for warning in snapshot.warnings],
        "health": asdict(snapshot.health),
        "settings": snapshot.settings,
    }


def pair_view(history: History, source: int, target: int) -> dict[str, Any]:
    """One pair's statistic and thresholds over time."""
    points = [p for p in history.traces.points if max(source, target) < p.values.shape[1]]
    packed = np.array([point.values[:, source, target] for point in points]).reshape(-1, 3)
    values = _rounded(np.expm1(packed.T / TRACE_SCALE), 2)
    return _axis(points) | dict(zip(["statistic", "upper", "lower"], values, strict=True))


def whole_history(history: History, channels: int) -> dict[str, Any]:
    """What a report holds besides: out-strengths, and every pair's trace, packed."""
    out_strength = {}
    for method, series in history.strengths.items():
        rows = [np.pad(p.values, (0, channels - len(p.values))) for p in series.points]
        out_strength[method] = _rounded(np.array(rows).T)
    points = history.traces.points
    packed = b"".join(
        np.pad(p.values, [(0, 0), *[(0, channels - p.values.shape[1])] * 2]).tobytes()
        for p in points
    )
    traces = _axis(points) | {"scale": TRACE_SCALE, "packed": base64.b64encode(packed).decode()}
    return {"out_strength": out_strength, "traces": traces}
