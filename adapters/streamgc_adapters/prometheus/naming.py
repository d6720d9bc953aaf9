"""Names each series by the labels that tell it from the others of its query."""

from collections.abc import Iterable, Sequence
from typing import Any

from streamgc.limits import MAX_NAME_LENGTH
from streamgc_adapters.prometheus.promql import Query

METRIC = "__name__"
READABLE = 60
"""Past this length, a name loses the labels that it can do without."""

Key = tuple[int, tuple[tuple[str, str], ...]]
"""A series: the number of its query, and its sorted labels."""


class SeriesNames:
    """A name, once given, stays while its series lives.

    Args:
        saved: an earlier run's `saved`.
    """

    def __init__(self, queries: Sequence[Query], saved: Any = ()) -> None:
        self._queries = queries
        self._names: dict[Key, str] = {
            (query, tuple(sorted(labels.items()))): name for query, labels, name in saved
        }
        self._saved: Any = None

    @property
    def saved(self) -> Any:
        """The names, as JSON values."""
        if self._saved is None:
            self._saved = [[key[0], dict(key[1]), name] for key, name in self._names.items()]
        return self._saved

    def keep(self, keys: Iterable[Key]) -> None:
        """Forget all other series."""
        if gone := self._names.keys() - keys:
            self._names = {key: name for key, name in self._names.items() if key not in gone}
            self._saved = None

    def of(self, keys: Sequence[Key]) -> tuple[str, ...]:
        new = [key for key in keys if key not in self._names]
        taken = set(self._names.values())
        for query in sorted({query for query, _ in new}):
            family = [dict(labels) for own, labels in [*self._names, *new] if own == query]
            telling = _telling(family)
            for key in (key for key in new if key[0] == query):
                name = wish = self._wish(query, dict(key[1]), telling)[: MAX_NAME_LENGTH - 6]
                count = 1
                while name in taken:
                    name = f"{wish}_{(count := count + 1)}"
                taken.add(name)
                self._names[key], self._saved = name, None
        return tuple(self._names[key] for key in keys)

    def _wish(self, number: int, labels: dict[str, str], telling: list[str]) -> str:
        query = self._queries[number]
        # A bare number says nothing without its label. A comma would part the name in --channels.
        parts = [
            f"{label}={value}"
            if value.replace(".", "", 1).isdecimal()
            else value.replace(",", ";").strip("/") or value
            for label in telling
            if (value := labels.get(label))
        ]
        if query.name:
            parts.insert(0, query.name)
        elif METRIC not in telling and (len(self._queries) > 1 or not parts):
            metric = labels.get(METRIC) or query.metric or f"query{number + 1}"
            parts = [metric, *(parts or self._own_matches(number, labels))]
        return "/".join(parts)

    def _own_matches(self, number: int, labels: dict[str, str]) -> list[str]:
        """What tells a lone series from those that other queries take of the same metric."""
        query = self._queries[number]
        rivals = [q.expression for q in self._queries if q != query and q.metric == query.metric]
        return [
            value
            for label, value in labels.items()
            if label != METRIC
            and value in query.expression
            and any(f'"{value}"' not in rival.replace("'", '"') for rival in rivals)
        ]


def _telling(family: list[dict[str, str]]) -> list[str]:
    """The labels that differ, the metric's name first."""
    labels = sorted({label for each in family for label in each}, key=lambda x: (x != METRIC, x))
    telling = [label for label in labels if len({each.get(label) for each in family}) > 1]
    widths = {label: max(len(each.get(label, "")) for each in family) for label in telling}
    for label in sorted(telling, key=lambda label: -widths[label]):
        rest = [other for other in telling if other != label]
        long = label != METRIC and sum(widths[other] + 1 for other in telling) > READABLE
        if long and len({tuple(map(each.get, rest)) for each in family}) == len(family):
            telling = rest
    return telling
