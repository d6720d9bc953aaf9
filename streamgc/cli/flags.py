"""Makes command-line flags of the option models, so that flags and config keys cannot drift."""

import functools
import inspect
import math
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

import typer
from pydantic.fields import FieldInfo
from typer.core import TyperCommand, TyperGroup

from streamgc.cli.logs import set_log_level
from streamgc.config.loading import flag, validated
from streamgc.config.options import (
    DaemonOptions,
    EngineOptions,
    FitOptions,
    LiveOptions,
    MapOptions,
    MethodSettings,
)
from streamgc.config.trials import TrialOptions
from streamgc.ingest.options import ClockOptions, ReadOptions, SourceOptions
from streamgc.ingest.options.base import Options

Command = Callable[..., None]
Flags = dict[str, Any]
"""The options that were given, by their config keys, not yet validated."""

JsonFlag = Annotated[bool, typer.Option("--json", help="Print JSON on standard output.")]

_PANELS: dict[type[Options], str] = {
    MapOptions: "Map and incidents",
    FitOptions: "Model",
    TrialOptions: "Trials",
    EngineOptions: "Model",
    ReadOptions: "Reading",
    ClockOptions: "Clock and filters",
    SourceOptions: "Messages and connection",
    LiveOptions: "Live stream",
    DaemonOptions: "Daemon",
}
_METAVARS = {
    "order": "N",
    "rate": "HZ",
    "trial": "COLUMN",
    "listen": "HOST:PORT",
    "cluster": "ADDRESS",
    "method": "NAME",
    "state": "DIR",
    "record": "DIR",
    "record_limit": "SIZE",
    "history_limit": "SIZE",
    "notify": "URL",
    "page_url": "URL",
    "events": "FILE|URL",
    "query": "PROMQL",
    **dict.fromkeys(["memory", "hop", "window", "step", "accept_after"], "LENGTH"),
    **dict.fromkeys(
        [
            "stale_after",
            "checkpoint_every",
            "lateness",
            "hold",
            "before",
            "after",
            "range",
            "resolution",
            "start",
            "end",
        ],
        "TIME",
    ),
}


def _without_types(parameters: list[Any]) -> list[Any]:
    """Typer would print `<bool>` after a plain flag, and `<list[str]>` after an argument."""
    for parameter in parameters:
        if parameter.param_type_name == "argument":
            parameter.display_type_rich = lambda ctx: None
        elif parameter.is_flag:
            parameter.metavar = ""
    return parameters


class PlainCommand(TyperCommand):
    """A command whose help names no Python type."""

    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))


class PlainGroup(TyperGroup):
    """The same, for the help that lists the commands."""

    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))


def positive(value: float | None) -> float | None:
    """A callback for a command's own numbers."""
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter("it should be a number above 0")
    return value


def _metavar(name: str, field: FieldInfo) -> str:
    kinds = (field.annotation, *get_args(field.annotation))
    if choices := next((get_args(kind) for kind in kinds if get_origin(kind) is Literal), ()):
        generic = "|".join(map(str, choices))
    elif get_origin(field.annotation) is tuple:
        generic = "LIST"
    else:
        generic = next(
            (m for k, m in {Path: "FILE", int: "N", float: "X"}.items() if k in kinds), "TEXT"
        )
    return _METAVARS.get(name, generic)


def _shown(default: Any) -> str | bool:
    if isinstance(default, tuple):
        return (
            ",".join(d.name if isinstance(d, MethodSettings) else str(d) for d in default) or False
        )
    if isinstance(default, bool):
        return "on" if default else False
    return False if default is None else str(default)


def _parameter(name: str, field: FieldInfo, panel: str, default: Any) -> inspect.Parameter:
    kind: Any
    names, metavar = flag(name), None
    if bool in (field.annotation, *get_args(field.annotation)):
        kind = bool | None
        if field.default is not False:
            names += f"/--no-{names[2:]}"
    else:
        kind = list[str] | None if get_origin(field.annotation) is tuple else str | None
        metavar = _metavar(name, field)
    text = (field.description or "").replace("[", "\\[")  # Not markup.
    if metavar and len(metavar) > 20:  # So many choices would squeeze the column of help.
        text, metavar = f"{text} One of: {metavar.replace('|', ', ')}.", "NAME"
    if shown := _shown(default):
        text += f" Default: {shown}."
    option = typer.Option(
        names, help=text, metavar=metavar, show_default=False, rich_help_panel=panel
    )
    annotation = Annotated[kind, option]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def _taking(command: Command, parameters: list[inspect.Parameter]) -> Command:
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {p.name: p.annotation for p in parameters}
    return command


def with_log_level(command: Command) -> Command:
    """Give a command `--log-level`, unless it has it already as a key of its config."""
    own = inspect.signature(command).parameters
    if "log_level" in own:
        return command
    field = DaemonOptions.model_fields["log_level"]

    @functools.wraps(command)
    def wrapper(log_level: str | None = None, **arguments: Any) -> None:
        if log_level is not None:
            set_log_level(validated(DaemonOptions, {"log_level": log_level}).log_level)
        command(**arguments)

    return _taking(wrapper, [*own.values(), _parameter("log_level", field, "Log", field.default)])


def with_flags(
    *models: type[Options],
    only: Collection[str] = (),
    without: Collection[str] = (),
    defaults: Mapping[str, Any] = {},
) -> Callable[[Command], Command]:
    """Give a command a flag for each field of the models. It gets those given as `flags`."""
    parameters: dict[str, inspect.Parameter] = {}
    # The readers need to know the trials' column, but only some commands can use it.
    without = {*without, *([] if TrialOptions in models else ["trial"])}
    for model in models:
        for name, field in model.model_fields.items():
            if name not in parameters and name not in without and (name in only or not only):
                home = next(m for m in _PANELS if name in m.model_fields)
                home = TrialOptions if name == "trial" else home
                default = defaults.get(name, field.default)
                parameters[name] = _parameter(name, field, _PANELS[home], default)

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(**arguments: Any) -> None:
            flags = dict(defaults)
            for name in parameters:
                value = arguments.pop(name)
                if isinstance(value, list) and name not in {"events", "notify"}:
                    value = ",".join(value) or None  # A repeated flag is one longer list.
                if value is not None and value != []:
                    flags[name] = value
            command(flags=flags, **arguments)

        own = [p for p in inspect.signature(command).parameters.values() if p.name != "flags"]
        return _taking(wrapper, [*own, *parameters.values()])

    return decorate
