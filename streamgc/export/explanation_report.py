"""One self-contained HTML file about an explanation: its words, its path, and its suspects."""

from html import escape
from itertools import pairwise

import numpy as np

from streamgc.explanations.result import Explanation
from streamgc.export.drawing.svg import map_svg
from streamgc.export.printable import printable
from streamgc.incidents.result import Suspect
from streamgc.words import span, told_apart

MOST_CHARTS = 6
_WIDTH, _HEIGHT, _LEFT, _BELOW = 640, 120, 84, 20
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #f3f5f8; margin: 0; }
main { max-width: 760px; margin: auto; padding: 12px; overflow-wrap: anywhere; }
section { background: #fff; border: 1px solid #dfe3e9; border-radius: 8px; }
section { padding: 12px 18px; margin: 12px 0; }
h1 { font-size: 21px; margin: 4px 0; } h2 { font-size: 16px; margin: 0; }
h3 { font-size: 14px; margin: 12px 0 0; }
small, svg.chart text { color: #5b6675; fill: #5b6675; font-size: 13px; }
ul { list-style: none; padding: 0; margin: 0; }
svg.chart { width: 100%; height: auto; fill: none; }
"""


def explanation_html(found: Explanation, title: str) -> str:
    def safe(text: str) -> str:
        return escape(printable(text))

    steps = [step for path in found.paths for step in pairwise(path)]
    along = {name for step in steps for name in step} | {found.target}
    charted = [
        *found.told,
        *(s for s in found.suspects if s.channel in along and s not in found.told),
    ]
    charts = "".join(
        f"<h3>{safe(str(suspect) if suspect.score >= 1 else suspect.channel)}</h3>"
        + _chart(suspect, found)
        for suspect in charted[:MOST_CHARTS]
        if np.isfinite(suspect.trace.measured).any()
    )
    lines = [*found.sentences(), *(warning.message for warning in found.warnings)]
    sections = [
        f"<small>{safe(title)}. {safe(found.understood)}.</small><h1>{safe(found.headline)}</h1>"
        f"<ul>{''.join(f'<li>{safe(line)}</li>' for line in lines)}</ul>",
        "<h2>The map before</h2>"
        + map_svg(found.map, steps, found.suspects[0].channel if found.origin else None),
    ]
    if charts:
        key = "Solid is measured, dashed is predicted from the row before, and dotted was expected."
        sections.append(f"<h2>Measured against expected</h2><small>{key}</small>{charts}")
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8"><link rel="icon" href="data:,">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{safe(title)} - streamgc</title><style>{_STYLE}</style>"
        f"<main>{''.join(f'<section>{part}</section>' for part in sections)}</main></html>"
    )


def _chart(suspect: Suspect, found: Explanation) -> str:
    trace, rate = suspect.trace, found.map.rate
    samples = trace.first + trace.step * np.arange(len(trace.measured))
    expected = suspect.expected if suspect.kind == "level" else None
    flat = np.where(samples >= found.sample, np.nan if expected is None else expected, np.nan)
    series = np.array([trace.measured, trace.predicted, flat])
    low, high = float(np.nanmin(series)), float(np.nanmax(series))
    xs = _LEFT + (_WIDTH - _LEFT) * (samples - samples[0]) / max(samples[-1] - samples[0], 1)
    at = float(np.interp(found.sample, samples, xs))
    parts = [f'<rect x="{at:.1f}" width="{_WIDTH - at:.1f}" height="{_HEIGHT}" fill="#fdeceb"/>']
    for values, tone, dashes in zip(
        series, ("#1c2430", "#b34700", "#17663a"), ("none", "4 3", "2 3"), strict=True
    ):
        ys = _HEIGHT - 6 - (_HEIGHT - 12) * (values - low) / (high - low or 1)
        pens = np.where(np.isnan(np.r_[np.nan, ys[:-1]]), "M", "L")
        line = "".join(
            f"{pen}{x:.1f},{y:.1f}" for pen, x, y in zip(pens, xs, ys, strict=True) if y == y
        )
        parts.append(
            f'<path d="{line}" stroke="{tone}" stroke-dasharray="{dashes}" stroke-width="1.4"/>'
        )
    bottom = _HEIGHT + _BELOW - 4
    labels = [
        *zip((_LEFT - 6,) * 2, (_HEIGHT - 2, 12), ("end",) * 2, told_apart(low, high), strict=True),
        (_LEFT, bottom, "start", f"{span(int(found.sample - samples[0]), rate)} before"),
        (_WIDTH, bottom, "end", f"{span(max(int(samples[-1] - found.sample), 1), rate)} after"),
    ]
    parts += [
        f'<text x="{x}" y="{y}" text-anchor="{end}">{text}</text>' for x, y, end, text in labels
    ]
    return f'<svg class="chart" viewBox="0 0 {_WIDTH} {_HEIGHT + _BELOW}">{"".join(parts)}</svg>'
