"""Reads a TOML config, and words every mistake in it or in the flags."""

import codecs
import difflib
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from streamgc.config.options import DaemonOptions, StreamSettings
from streamgc.config.paths import check_paths
from streamgc.errors import InputError
from streamgc.ingest.discovery import make_source, scheme_of
from streamgc.ingest.options.base import Options
from streamgc.ingest.tally import Tally

MAX_CONFIG_BYTES = 16 * 2**20
MAX_STREAM_NAME = 64

OptionsT = TypeVar("OptionsT", bound=Options)


@dataclass(frozen=True)
class Config:
    """A daemon's settings, and its streams by name."""

    daemon: DaemonOptions
    streams: Mapping[str, StreamSettings]


def flag(key: str) -> str:
    """An option's name on the command line."""
    return "SOURCE" if key == "source" else "--" + key.replace("_", "-")


def _mistakes(
    error: ValidationError, known: Iterable[str], name: Callable[[str], str]
) -> list[str]:
    lines = []
    for mistake in error.errors():
        key = str(mistake["loc"][0]) if mistake["loc"] else ""
        if mistake["type"] == "extra_forbidden":
            close = difflib.get_close_matches(key.replace("-", "_"), known, n=1)
            text = "no such option" + (f"; did you mean {close[0]}?" if close else "")
        elif mistake["type"] == "value_error":
            text = str(mistake["ctx"]["error"])
        elif mistake["type"] == "missing":
            text = f"'{mistake['loc'][-1]}' is missing"
        else:
            text = f"{mistake['msg'].replace('Input should', 'should')}, not {mistake['input']!r}"
        lines.append(f"{name(key)}: {text}" if key else text)
    return lines


def validated(model: type[OptionsT], values: Mapping[str, Any]) -> OptionsT:
    """The options, or an `InputError` with a line for each mistake."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        raise InputError("\n".join(_mistakes(error, model.model_fields, flag))) from None


def default_name(sources: Iterable[str]) -> str:
    """A stream that nobody named is called after its file, if it has one."""
    first = next(iter(sources), "-")
    return Path(first).stem[:MAX_STREAM_NAME] if scheme_of(first) == "file" else "default"


def build_config(
    table: Mapping[str, Any], flags: Mapping[str, Any] = {}, *, path: Path | None = None
) -> Config:
    """Check a whole config. Top-level options are defaults for each stream; `flags` beat both.

    `path` is the file that the table came from, which no output may overwrite.
    """
    shared = {**table, **flags}
    own = {key: shared.pop(key) for key in DaemonOptions.model_fields if key in shared}
    lone_name = shared.pop("name", None)
    tables = shared.pop("streams", {lone_name: {}})
    overrides = {key: value for key, value in flags.items() if key in shared}
    known = [*StreamSettings.model_fields, *DaemonOptions.model_fields, "streams", "name"]
    mistakes: list[str] = []

    def check(
        model: type[OptionsT], values: Mapping[str, Any], where: Callable[[str], str]
    ) -> OptionsT | None:
        try:
            return model.model_validate(values)
        except ValidationError as error:
            mistakes.extend(_mistakes(error, set(known) - set(values), where))
            return None

    def top(key: str) -> str:
        return flag(key) if key in flags else key

    daemon = check(DaemonOptions, own, top)
    streams = {}
    claims: dict[str, str] = {}
    for stream, values in _named(tables, mistakes):

        def where(key: str, stream: Any = stream, values: Mapping[str, Any] = values) -> str:
            return f"streams.{stream}.{key}" if key in values and key not in flags else top(key)

        merged = shared | values | overrides
        label = f"streams.{stream}." if "streams" in table else ""
        if not merged.get("source"):
            mistakes.append(f'{label}source: missing; add source = "mqtt://HOST:1883/TOPIC"')
        if (settings := check(StreamSettings, merged, where)) is None:
            continue
        if merged.get("trial") is not None:
            mistakes.append(f"{where('trial')}: only analyze and links take trials. Leave it out")
        mistakes += _source_mistakes(settings, f"{label}source", claims)
        stream = default_name(settings.source) if stream is None else stream
        if not isinstance(stream, str) or not 0 < len(stream) <= MAX_STREAM_NAME:
            mistakes.append(f"name: {stream!r} is not a text of 1 to {MAX_STREAM_NAME} characters")
        streams[str(stream)] = settings
    try:
        check_paths(daemon or DaemonOptions(), streams, path)
    except InputError as error:
        mistakes.append(str(error))
    if mistakes or daemon is None:
        raise InputError("\n".join(dict.fromkeys(mistakes)))
    return Config(daemon, streams)


def _source_mistakes(settings: StreamSettings, label: str, claims: dict[str, str]) -> list[str]:
    """`claims` has the label of the source that uses each port or client id so far."""
    mistakes = []
    for url in settings.source:
        try:
            source = make_source(url, settings, Tally())
        except InputError as error:
            mistakes.append(f"{label}: {error}")
            continue
        for claim in source.exclusive_claims():
            if claim in claims:
                other = "another source" if claims[claim] == label else claims[claim]
                fix = "; {topic} in client_id stands for the topic" * ("client id" in claim)
                mistakes.append(f"{label}: {other} uses {claim} too. Give each its own{fix}")
            claims.setdefault(claim, label)
    return mistakes


def _named(tables: Any, mistakes: list[str]) -> list[tuple[Any, dict[str, Any]]]:
    """Streams written as `[streams.NAME]`, or as `[[streams]]` with a `name`."""
    items = list(tables.values()) if isinstance(tables, dict) else tables
    if not items or not isinstance(items, list) or not all(isinstance(t, dict) for t in items):
        mistakes.append("streams: should hold one table for each stream, such as [streams.lab]")
        return []
    if isinstance(tables, dict):
        return list(tables.items())
    names = [str(item.pop("name", "")) for item in items]
    mistakes.extend(f"streams: two are named '{n}'" for n in names if n and names.count(n) > 1)
    return list(zip(names, items, strict=True))


def _anchor_paths(table: dict[str, Any], folder: Path) -> None:
    """Make paths relative to the config, wherever the daemon is started from."""
    fields = StreamSettings.model_fields | DaemonOptions.model_fields

    def anchored(value: Any) -> Any:
        if isinstance(value, list):
            return [anchored(item) for item in value]
        is_path = isinstance(value, str) and value and scheme_of(value) == "file"
        return str(folder / Path(value).expanduser()) if is_path else value

    for key, value in table.items():
        if key in {"source", "events"} or (key in fields and fields[key].annotation == Path | None):
            table[key] = anchored(value)
        elif key == "streams" and isinstance(value, dict | list):
            for stream in value.values() if isinstance(value, dict) else value:
                if isinstance(stream, dict):
                    _anchor_paths(stream, folder)


def load_config(path: Path, flags: Mapping[str, Any] = {}) -> Config:
    """Read and check a config file."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_CONFIG_BYTES + 1)
        if len(raw) > MAX_CONFIG_BYTES:
            raise InputError(f"{path} is over {MAX_CONFIG_BYTES >> 20} MB: too large for a config.")
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = raw.decode("utf-16" if wide else "utf-8-sig")
        table = tomllib.loads(re.sub(r"\r\n?", "\n", text))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not UTF-8 (byte {error.start}). Save it as UTF-8.") from error
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from error
    _anchor_paths(table, path.absolute().parent)
    try:
        return build_config(table, flags=flags, path=path)
    except InputError as error:
        raise mistakes_in(path, str(error).splitlines()) from None


def mistakes_in(config: Path, lines: list[str]) -> InputError:
    count = "a mistake" if len(lines) == 1 else f"{len(lines)} mistakes"
    return InputError("\n  ".join([f"{config} has {count}:", *lines]))
