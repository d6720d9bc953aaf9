"""Options of recordings and of text that arrives live."""

from typing import Literal

from pydantic import Field, field_validator

from streamgc.ingest.options.base import Names, Options

_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " ", "pipe": "|"}


class ReadOptions(Options):
    """How a file or a stream of text is read. What is left unset is detected.

    Examples:
        >>> from streamgc.ingest.options.reading import ReadOptions
        >>> options = ReadOptions(channels="valve,flow", separator="semicolon", missing=[-200])
        >>> options.channels, options.separator, options.missing
        (('valve', 'flow'), ';', ('-200',))
    """

    channels: Names = Field((), description="Use only these channels: a,b,temp*.")
    exclude: Names = Field((), description="Leave these channels out: a,b,*/rssi.")
    missing: Names = Field((), description="Codes that mean a missing value, such as -200.")
    encoding: str | None = Field(None, description="The text's encoding, such as cp1250.")
    separator: str | None = Field(
        None, description="What divides cells: comma, semicolon, tab, space, pipe or a character."
    )
    decimal: Literal["point", "comma"] | None = Field(
        None, description="The decimal mark: whether 1,234 is a thousand or so (point) or not."
    )
    header: int | None = Field(
        None, ge=0, description="The line that names the columns, from 1; 0 if there is none."
    )
    time_column: str | None = Field(None, description="The column that holds the time, or none.")
    time_unit: Literal["d", "h", "min", "s", "ms", "us", "ns"] | None = Field(
        None, description="The unit of a time column that holds plain numbers."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        None, description="The order of day, month and year in dates such as 01/02/2024."
    )
    layout: Literal["wide", "long"] | None = Field(
        None, description="A column for each channel (wide), or time, name and value (long)."
    )
    trial: str | None = Field(
        None, description="The column that names each row's trial or unit, or none."
    )

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            if name is not None:
                b"\n".decode(name, "replace")
        except (LookupError, ValueError):
            raise ValueError(f"'{name}' is not an encoding such as utf-8 or cp1252") from None
        return name

    @field_validator("separator")
    @classmethod
    def _one_character(cls, name: str | None) -> str | None:
        if name is None:
            return None
        mark = _SEPARATORS.get(name.lower(), name)
        if len(mark) != 1 or mark in '"\r\n\0' or mark.isalnum():
            raise ValueError(f"'{name}' is not comma, semicolon, tab, space, pipe or another mark")
        return mark
