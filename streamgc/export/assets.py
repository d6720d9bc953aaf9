"""The files that make up the page and the report. Nothing is fetched from outside."""

from importlib.util import find_spec
from pathlib import Path

PAGE = Path(__file__).with_name("page")
SHARED_SCRIPTS = [
    "plotly.min.js",
    *(f"{name}.js" for name in ("common", "charts", "network", "matrix", "pairs")),
    *(
        f"{name}.js"
        for name in ("places", "arrows", "diagram", "map", "evidence", "timeline", "view")
    ),
]


def asset(name: str) -> Path:
    """A file of the page. plotly's script is taken from its wheel, without importing plotly."""
    if name != "plotly.min.js":
        return PAGE / name
    spec = find_spec("plotly")
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).with_name("package_data") / name


def page_html(*, title: str, head: str, scripts: str) -> str:
    """The layout, around HTML that the caller has made safe."""
    before, rest = asset("index.html").read_text("utf-8").split("<!-- head -->")
    body, after = rest.split("<!-- scripts -->")
    return f"{before}<title>{title}</title>{head}{body}{scripts}{after}"
