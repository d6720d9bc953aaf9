"""Every option, with its default and its help. Each field is a config key and a flag."""

import contextlib
import json
import math
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator

from streamgc.channels.stated import Stated
from streamgc.config.identity import identity
from streamgc.ingest.discovery import make_publisher, make_source, scheme_of
from streamgc.ingest.options import ClockOptions, SourceOptions
from streamgc.ingest.options.base import Length, Names, Options, Seconds, parse_length
from streamgc.ingest.tally import Tally
from streamgc.limits import MAX_ORDER
from streamgc.links.knowledge import Knowledge, parse_forbidden
from streamgc.methods.registry import DEFAULT_METHOD, check_method
from streamgc.stats.bands import parse_bands


def _order(value: Any) -> Any:
    if value == "auto":
        return value
    if not str(value).isdecimal() or not 1 <= int(value) <= MAX_ORDER:
        raise ValueError(f"'{value}' is not a whole number from 1 to {MAX_ORDER}, or auto")
    return int(value)


def _memory(value: Any) -> Any:
    return "inf" if value in (None, "inf", math.inf) else parse_length(value)


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | Path | dict) else value


def _lower(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


def _bytes(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    if not (match := re.fullmatch(r"(\d+\.?\d*) ?(?:([kmgt])i?)?b?", value.strip().lower())):
        raise ValueError(f"'{value}' is not a size such as 500MB or 20GB")
    return int(float(match[1]) * 1024 ** " kmgt".index(match[2] or " "))


def _method_name(name: str) -> str:
    check_method(name)
    return name


def _bands(specs: tuple[str, ...]) -> tuple[str, ...]:
    parse_bands(specs)
    return specs


def _forbidden(links: tuple[str, ...]) -> tuple[str, ...]:
    for link in links:
        parse_forbidden(link)
    return links


def _kinds(value: Any) -> Any:
    return tuple("=".join(entry) for entry in Stated.of(value).kinds)


def _source(url: str) -> str:
    make_source(url, SourceOptions(), Tally())
    return url


def _destination(url: str) -> str:
    if scheme_of(url) != "file":
        make_publisher(url, SourceOptions())
    return url


def _event_types(names: tuple[str, ...]) -> tuple[str, ...]:
    known = ("link", "incident", "decision", "window", "change", "summary")
    if unknown := [name for name in names if name not in known]:
        raise ValueError(f"'{unknown[0]}' is no type of event; there are {', '.join(known)}")
    return names


def _page_url(url: str) -> str:
    if not re.fullmatch(r"https?://[^\s/@?#]+(/[^\s?#]*)?", url):
        raise ValueError("should be an address such as https://plant.example/streamgc/")
    return url


def split_address(address: str) -> tuple[str, int]:
    """HOST:PORT as a pair. With no host, loopback is meant."""
    host, _, port = address.rpartition(":")
    if not port.isdecimal() or int(port) > 65535:
        raise ValueError(f"'{address}' is not HOST:PORT, such as 127.0.0.1:9464")
    return host.strip("[]") or "127.0.0.1", int(port)


def _address(value: Any) -> str:
    if value != "off":
        split_address(str(value))
    return str(value)


class MethodSettings(Options):
    """One window method of a stream. Any further key is an option of the method itself."""

    model_config = ConfigDict(extra="allow")

    name: Annotated[str, AfterValidator(_method_name)]
    window: Length | None = None
    step: Length | None = None

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})

    @model_validator(mode="after")
    def _options_exist(self) -> Self:
        if self.options:  # Only then is it worth loading the method, and numba with it.
            from streamgc.methods.registry import check_options

            check_options(self.name, self.options)
        return self


def _method_table(text: str) -> dict[str, Any]:
    name, *pairs = text.strip().split(":")
    table: dict[str, Any] = {"name": name}
    for pair in pairs:
        key, equals, value = pair.partition("=")
        if not equals:
            raise ValueError(f"write '{text}' as NAME:KEY=VALUE, such as surrogate:step=1m")
        with contextlib.suppress(ValueError):
            value = json.loads(value)
        table[key.replace("-", "_")] = value
    return table


def _methods(value: Any) -> Any:
    if not isinstance(value := _listed(value), list | tuple):
        return value
    tables: list[Any] = []
    for item in value:
        if isinstance(item, str):
            tables += [_method_table(part) for part in item.split(",") if part != "none"]
        else:
            tables.append(item)
    return tables


def _distinct(methods: tuple[MethodSettings, ...]) -> tuple[MethodSettings, ...]:
    if len({method.name for method in methods}) < len(methods):
        raise ValueError("a method is named twice; give the second its own stream")
    return methods


class FitOptions(Options):
    """What one fit of a window method needs."""

    order: Annotated[int | Literal["auto"], BeforeValidator(_order)] = Field(
        5, description="Largest lag, in samples; auto chooses it from the first data."
    )
    alpha: float = Field(0.05, gt=0, lt=1, description="False-alarm level for the whole network.")
    method: Annotated[
        tuple[MethodSettings, ...], BeforeValidator(_methods), AfterValidator(_distinct)
    ] = Field(
        (MethodSettings(name=DEFAULT_METHOD),),
        description="Window method, with any options of its own: surrogate:step=1m. "
        "A stream may have several, or none.",
    )
    seed: int = Field(0, ge=0, description="Seed of the methods that draw random numbers.")
    bands: Annotated[Names, AfterValidator(_bands)] = Field(
        (),
        description="Add spectral Granger causality, PDC and DTF in these bands: "
        "eeg, or alpha,mu:8-13.",
    )
    reversal_check: bool = Field(
        False, description="Mark links that instantaneous mixing could explain."
    )
    keep_strays: bool = Field(
        False,
        description="Keep readings, alone or in short runs, that are far from those around them. "
        "They are otherwise taken as missing.",
    )
    kind: Annotated[tuple[str, ...], BeforeValidator(_kinds)] = Field(
        (),
        description="Say which channels are a signal, switch, counter or angle: "
        "'heater=signal,*/energy=counter'. Default: guessed.",
    )

    def stated(self) -> Stated:
        return Stated.of(self.kind, self.keep_strays)


class EngineOptions(FitOptions):
    """The sequential test and the sliding windows."""

    memory: Annotated[int | str, BeforeValidator(_memory)] = Field(
        10_000, description="How much of the past the sequential test weighs; inf never forgets."
    )
    hop: Length = Field(16, description="The sequential test decides once every hop.")
    min_effect: float = Field(
        0.01, gt=0, allow_inf_nan=False, description="'absent' means an effect smaller than this."
    )
    guard: bool = Field(True, description="Confirm each link with a statistic robust to bursts.")
    conditional: bool = Field(False, description="Condition each pair on all other channels.")
    window: Length | None = Field(
        None, description="Length of the sliding window. Default: 500 samples, or what fits need."
    )
    step: Length | None = Field(None, description="From one window to the next. Default: half.")


class KnowledgeOptions(Options):
    """What the user knows about the links. Names may hold the wildcards * and ?."""

    targets: Names = Field((), description="Explain and watch only these channels: 'room*,flow'.")
    inputs: Names = Field((), description="Channels that nothing drives: set points, the weather.")
    forbid: Annotated[Names, AfterValidator(_forbidden)] = Field(
        (), description="Links that cannot be: 'room->heater,*->sun'."
    )

    def knowledge(self) -> Knowledge:
        return Knowledge(self.targets, self.inputs, self.forbid)


class MapOptions(KnowledgeOptions):
    """The live map and incidents. A change to these keeps the checkpoint."""

    map: bool = Field(True, description="Keep the map of direct links, which incidents need.")
    incidents: bool = Field(True, description="Raise an incident when a channel misbehaves.")
    sensitivity: Literal["low", "normal", "high"] = Field(
        "normal",
        description="low: only large faults. high: smaller ones too, and more false alarms.",
    )
    accept_after: Length | None = Field(
        None,
        description="A change that lasts this long is the new normal. "
        "Default: 2,000 samples, and at least 3 minutes.",
    )


class LiveOptions(Options):
    """What only a live stream has."""

    source: Annotated[
        tuple[Annotated[str, BeforeValidator(str), AfterValidator(_source)], ...],
        BeforeValidator(_listed),
    ] = Field((), description="Where samples come from. Several are merged on one clock.")
    events: Annotated[
        tuple[Annotated[str, BeforeValidator(str), AfterValidator(_destination)], ...],
        BeforeValidator(_listed),
    ] = Field((), description="Also send events to a JSON Lines file or mqtt://HOST:PORT/TOPIC.")
    event_types: Annotated[Names, AfterValidator(_event_types)] = Field(
        (), description="Limit --events to these types: link,incident. Default: all."
    )
    record: Path | None = Field(None, description="Record what is ingested into this folder.")
    record_limit: Annotated[int, BeforeValidator(_bytes)] = Field(
        default="1GB",
        validate_default=True,
        ge=2**16,
        description="Room for the stream's recordings, such as 20GB. The oldest file goes first.",
    )
    queue: int = Field(65_536, ge=1, description="Most samples that may wait for the engine.")
    stale_after: Seconds | None = Field(
        None,
        description="Silence after which no decision counts as current. "
        "Default: 30 s, or ten of the feed's usual pauses.",
    )
    checkpoint_every: Seconds | None = Field(
        None,
        description="Seconds between checkpoints. "
        "Default: an hour or more, with a journal that is synced every 30 s.",
    )


class StreamSettings(LiveOptions, SourceOptions, ClockOptions, MapOptions, EngineOptions):
    """All the options of one stream."""

    def shaping(self) -> dict[str, Any]:
        """The options that results depend on, as JSON values."""
        keys = {*EngineOptions.model_fields, *ClockOptions.model_fields, "channels", "exclude"}
        return self.model_dump(mode="json", include={*keys, *MapOptions.model_fields})

    def identity(self) -> dict[str, Any]:
        """What a checkpoint must agree on."""
        return identity(self, self.source, without={*MapOptions.model_fields, "kind"})


class DaemonOptions(Options):
    """What all streams of a daemon share."""

    listen: Annotated[str, BeforeValidator(_address)] = Field(
        "127.0.0.1:9464", description="HOST:PORT of the page, /metrics and /api; or off."
    )
    token_file: Path | None = Field(
        None, description="Ask HTTP clients for the bearer token in this file (or STREAMGC_TOKEN)."
    )
    page_url: Annotated[str, AfterValidator(_page_url)] | None = Field(
        None, description="The page's address as people reach it, where that is through a proxy."
    )
    notify: Annotated[
        tuple[Annotated[str, BeforeValidator(str)], ...], BeforeValidator(_listed)
    ] = Field(
        (),
        repr=False,
        description="Send a message when an incident opens or closes, to an Apprise address: "
        "ntfy://TOPIC, json://HOST:PORT/. May be repeated.",
    )
    notify_file: Path | None = Field(None, description="More such addresses, one on each line.")
    max_pair_series: int = Field(
        1000, ge=0, description="Most pairs of a stream in /metrics, causal ones first."
    )
    state: Path | None = Field(None, description="Folder of checkpoints and the history.")
    history_limit: Annotated[int, BeforeValidator(_bytes)] = Field(
        default="100MB",
        validate_default=True,
        ge=2**16,
        description="Room for the history in the state folder. The oldest entries go first.",
    )
    log_format: Literal["plain", "json"] = Field("plain", description="Form of the log on stderr.")
    log_level: Annotated[
        Literal["debug", "info", "warning", "error"],
        BeforeValidator(_lower),
    ] = Field("info", description="The least that is logged. debug adds tracebacks.")
    decisions: bool = Field(
        False, description="Beside the map, print the sequential test of a large network too."
    )
    cluster: str | None = Field(None, description="Run on the Dask scheduler at this address.")
