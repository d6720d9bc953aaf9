"""Along which the models say that a fault can pass: links, and neighbours in either direction."""

from collections.abc import Iterable, Mapping

from streamgc.incidents.model import ChannelModel


class Graph:
    """`parents` and `neighbours` have each channel's, by name."""

    def __init__(self, models: Mapping[str, ChannelModel]) -> None:
        self.parents = {name: m.predictors[0].channels - {name} for name, m in models.items()}
        self.neighbours: dict[str, set[str]] = {name: set() for name in models}
        for name, model in models.items():
            for term in model.predictors[-1].terms:
                if term.near == 0:
                    self.neighbours[name].add(term.channel)
                    self.neighbours[term.channel].add(name)

    def next_above(self, name: str) -> set[str]:
        return self.parents[name] | self.neighbours[name]

    def upstream(self, names: Iterable[str]) -> set[str]:
        """These channels, and all from which the map leads to one of them."""
        found, waiting = set(), list(names)
        while waiting:
            if (name := waiting.pop()) not in found:
                found.add(name)
                waiting += self.next_above(name)
        return found
