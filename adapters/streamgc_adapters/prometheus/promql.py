"""The little that must be known of a PromQL expression without asking the server."""

import json
import math
import re
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

from streamgc.ingest.options.sources import QUOTED

_METRIC = r"[A-Za-z_:][\w:]*+"
_MATCHERS = rf"\{{(?:{QUOTED}|[^}}\"'`])*+\}}"
_SELECTOR = rf"{_METRIC}(?:\s*{_MATCHERS})?|{_MATCHERS}"
_GROUPING = r"(?:by|without|on|ignoring|group_left|group_right)\s*\([^)]*\)"
_TOKEN = re.compile(
    rf"{QUOTED}|\[[^]]*]|\d[\w.]*|{_GROUPING}|{_METRIC}\s*(?=\(|{_GROUPING})"
    rf"|(?P<selector>{_SELECTOR})(?P<ranged>\s*\[)?",
    re.IGNORECASE,
)
_KEYWORDS = {"and", "or", "unless", "atan2", "bool", "offset", "group_left", "group_right"}
_KEYWORDS |= {"inf", "nan"}
_MODIFIER = re.compile(r"\s*(offset\b|@)", re.IGNORECASE)
_SUBQUERY_SECONDS = 240
"""A subquery that looks this often sees every sample while the server still repeats it."""
_NAMED = re.compile(r"\s*([^\W\d][\w./ -]*?)\s*=(?![=~])(.+)", re.DOTALL)


class Query(NamedTuple):
    """An expression, and the name that the user gave it, if any."""

    expression: str
    name: str = ""

    @classmethod
    def parse(cls, text: str) -> "Query":
        """From `EXPRESSION` or `NAME=EXPRESSION`."""
        named = _NAMED.fullmatch(text)
        return cls(named[2].strip(), named[1]) if named else cls(text.strip())

    @property
    def is_selector(self) -> bool:
        """Whether it gives stored samples as they are."""
        return self.selectors() == [self.expression]

    def selectors(self, *, ranged: bool = True) -> list[str]:
        """The stored series that it reads; without `ranged`, not those under such as `rate`."""
        return [
            token["selector"]
            for token in _TOKEN.finditer(self.expression)
            if token["selector"]
            and token["selector"].lower() not in _KEYWORDS
            and (ranged or not token["ranged"])
        ]

    @property
    def metric(self) -> str:
        """The first metric that it names."""
        return next(filter(None, map(metric_of, self.selectors())), "")

    def times_of(self, metric: str) -> str:
        """For a selector, the expression that gives when each of a metric's samples was taken."""
        if self.metric:
            return f"timestamp({self.expression})"
        # `timestamp` drops the name, after which the series of two metrics would collide.
        return f"timestamp({{__name__={json.dumps(metric)},{self.expression[1:]})"

    def held(self, holds: Mapping[str, float]) -> str:
        """The expression, in which each of these selectors looks back so many seconds."""

        def widened(token: re.Match[str]) -> str:
            seconds = None if token["ranged"] else holds.get(token["selector"])
            if seconds is None or _MODIFIER.match(self.expression, token.end()):
                return token[0]
            return f"last_over_time({token[0]}[{math.ceil(seconds)}s])"

        return _TOKEN.sub(widened, self.expression)

    def held_times_of(self, metric: str, holds: Mapping[str, float], step: float) -> str:
        """`times_of` for the expression that `held` gives."""
        if (seconds := holds.get(self.expression)) is None:
            return self.times_of(metric)
        every = round(1e3 * step / math.ceil(step / _SUBQUERY_SECONDS))
        return f"max_over_time({self.times_of(metric)}[{math.ceil(seconds)}s:{every}ms])"


def metric_of(selector: str) -> str:
    return selector.partition("{")[0].strip()


def selector_of(labels: Mapping[str, str]) -> str:
    """A selector of the series that has these labels."""
    quoted = partial(json.dumps, ensure_ascii=False)
    matchers = (
        f"{name if name.isidentifier() else quoted(name)}={quoted(value)}"
        for name, value in labels.items()
    )
    return f"{{{','.join(matchers)}}}"
