"""The files that make up the page and the report. Nothing is fetched from outside."""

from importlib.util import find_spec
from pathlib import Path

PAGE = Path(__file__).with_name("page")
SHARED_SCRIPTS = [
    f"{name}.js"
    for names in (
        ("common", "axes", "plot", "figure", "charts", "network", "matrix", "pairs"),
        ("places", "arrows", "diagram", "map", "evidence", "timeline", "view"),
    )
    for name in names
]
PLOTLY_SCRIPT = "plotly.min.js"
"""The page does not use it, but releases have served it."""


def asset(name: str) -> Path:
    """A file of the page; or plotly's script, from its wheel if that is installed."""
    if name != PLOTLY_SCRIPT:
        return PAGE / name
    if (spec := find_spec("plotly")) and spec.origin:
        return Path(spec.origin).with_name("package_data") / name
    return PAGE / "no-plotly.js"


def page_html(*, title: str, head: str, scripts: str) -> str:
    """The layout, around HTML that the caller has made safe."""
    before, rest = asset("index.html").read_text("utf-8").split("<!-- head -->")
    body, after = rest.split("<!-- scripts -->")
    return f"{before}<title>{title}</title>{head}{body}{scripts}{after}"
