"""Finds adapters by URL scheme or file suffix, through entry points."""

import re
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

from streamgc.errors import InputError
from streamgc.ingest.options import ReadOptions, SourceOptions
from streamgc.ingest.recording import Recording
from streamgc.ingest.source import Publisher, Source
from streamgc.ingest.tally import Tally

_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+.-]*)://")


@cache
def _adapters(group: str) -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=f"streamgc.{group}")}


def scheme_of(url: str) -> str:
    """The adapter's name: the URL's scheme, "stdin" for `-`, and "file" for a path."""
    if match := _SCHEME.match(url):
        return match[1].lower()
    return "stdin" if url == "-" else "file"


def source_path(url: str) -> Path | None:
    """The file that a source reads, if it reads one. Standard input may be redirected from one."""
    if scheme_of(url) == "file":
        return Path(url.removeprefix("file://"))
    return Path("/dev/stdin") if url == "-" else None


def split_parameters(url: str) -> tuple[str, str]:
    """A Prometheus address before and after its `?`. In other addresses that is no separator."""
    match = re.match(r"(prometheus[^:]*://.*?)\?([\w-]+=.*)", url, re.DOTALL | re.IGNORECASE)
    return (match[1], match[2]) if match else (url, "")


def without_secrets(url: str) -> str:
    """The address as logs and metrics may show it: with no user or password."""
    url, parameters = split_parameters(url)
    # A password may hold a slash, but after HOST:PORT/ an @ belongs to the topic.
    url = re.sub(r"://(?![^/@]*:\d+/)[^/]*:.*@|://[^/]*@", "://", url, count=1)
    parameters = re.sub(r"(^|&)[\w-]*(token|password|bearer)[\w-]*=[^&]*", "", parameters)
    return f"{url}?{parameters.lstrip('&')}" if parameters else url


def _load(group: str, url: str) -> Any:
    known = _adapters(group)
    if (entry := known.get(scheme_of(url))) is None:
        schemes = ", ".join(f"{name}://" for name in sorted(known) if name not in {"file", "stdin"})
        others = ", a file, or - for standard input" if group == "sources" else ""
        raise InputError(f"No adapter knows '{without_secrets(url)}'. Use {schemes}{others}.")
    return entry.load()


def make_source(url: str, options: SourceOptions, tally: Tally, position: Any = None) -> Source:
    """A source for the address, checked but not yet connected."""
    source: Source = _load("sources", url)(url, options=options, tally=tally, position=position)
    return source


def make_publisher(url: str, options: SourceOptions) -> Publisher:
    """A publisher for the address, checked but not yet connected."""
    publisher: Publisher = _load("publishers", url)(url, options=options)
    return publisher


def is_address(path: str | Path) -> bool:
    """Whether what was given for a recording is the address of a server."""
    return isinstance(path, str) and scheme_of(path) not in {"file", "stdin"}


def _history(url: str, options: ReadOptions, tally: Tally) -> Recording:
    known = _adapters("sources").get(scheme_of(url))
    if (history := getattr(known.load(), "history", None) if known else None) is None:
        raise InputError(
            f"'{without_secrets(url)}' has no past to read. Give a file or "
            "prometheus://HOST:PORT, or follow a live feed with 'streamgc run'."
        )
    recording: Recording = history(url, options=options, tally=tally)
    return recording


def _format_of(path: Path) -> EntryPoint:
    formats = _adapters("formats")
    suffixes = ("".join(path.suffixes[-count:]).lower().removeprefix(".") for count in (2, 1))
    return next((formats[suffix] for suffix in suffixes if suffix in formats), formats["text"])


def recording_files(path: Path) -> list[Path]:
    """Every file that is read when this one is opened, itself included."""
    files = getattr(_format_of(path).load(), "files", None)  # An adapter may be a plain function.
    return list(files(path)) if files else [path]


def open_recording(
    path: str | Path, options: ReadOptions | None = None, tally: Tally | None = None
) -> Recording:
    """Open a file by its suffix, or the past of a server that keeps one by its address.

    A file that no adapter claims is read as text.
    """
    if is_address(path):
        return _history(str(path), options or ReadOptions(), tally or Tally())
    path = Path(path)
    for key in ("query", "range", "start", "end", "resolution"):
        if getattr(options, key, None):
            raise InputError(f"--{key} is for prometheus://, and {path} is a file. Leave it out.")
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name the files in it.")
        path.stat()
        reader = _format_of(path).load()
        recording: Recording = reader(
            path, options=options or ReadOptions(), tally=tally or Tally()
        )
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"Cannot read {error.filename or path}: {cause}.") from error
    return recording
