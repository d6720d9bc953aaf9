"""A saved answer of Prometheus to a range query, as the lines of a table."""

import re
from collections.abc import Iterable

import msgspec

from streamgc.errors import InputError
from streamgc.ingest.selection import check_channel_count
from streamgc.limits import MAX_UNPACKED_BYTES
from streamgc_adapters.formats.delimited.splitting import is_skipped, joined

_START = re.compile(
    r'\s*\{.{0,2000}?("resultType"\s*:\s*"matrix"|"result"\s*:\s*\[\s*\{\s*"(metric|values)")',
    re.DOTALL,
)


def is_query_result(head: list[str]) -> bool:
    return bool(_START.match("".join(line[:500] for line in head[:12] if not is_skipped(line))))


def as_table(lines: Iterable[str]) -> list[str]:
    """A header, and a line for each time."""
    from streamgc_adapters.prometheus.client import QuerySeries  # It brings an HTTP client with it.
    from streamgc_adapters.prometheus.naming import SeriesNames
    from streamgc_adapters.prometheus.promql import Query

    text = bytearray()
    for line in lines:
        text += b"" if is_skipped(line) else line.encode()
        if len(text) > MAX_UNPACKED_BYTES // 8:  # Its numbers take that much more once parsed.
            raise InputError(
                "The answer is too large to read at once. Give prometheus://HOST:PORT."
            )
    try:
        result = msgspec.convert(msgspec.json.decode(text)["data"]["result"], list[QuerySeries])
    except (msgspec.MsgspecError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"This is not a whole answer of Prometheus ({error}).") from None
    if not result:
        raise InputError("This answer of Prometheus holds no series.")
    check_channel_count(len(result))
    names = SeriesNames([Query("")]).of([(0, tuple(sorted(s.metric.items()))) for s in result])
    columns = [dict(series.values) for series in result]
    rows = (
        [time, *(each.get(time, "") for each in columns)] for time in sorted(set().union(*columns))
    )
    return joined([["time", *names], *rows])
