"""Along which the models say that a fault can pass: links, and neighbours in either direction."""

from collections.abc import Iterable, Mapping

from streamgc.incidents.model import ChannelModel


class Graph:
    """Each channel's `parents` and `neighbours`, by name. Its `arrows` are the neighbours that the
    map is sure to be its parents."""

    def __init__(self, models: Mapping[str, ChannelModel]) -> None:
        self.parents = {name: m.predictors[0].channels - {name} for name, m in models.items()}
        self.arrows = {name: models.keys() & model.arrows for name, model in models.items()}
        self.neighbours: dict[str, set[str]] = {name: set() for name in models}
        for name, model in models.items():
            at_once = {term.channel for term in model.predictors[-1].terms if term.near == 0}
            for other in at_once | self.arrows[name]:
                self.neighbours[name].add(other)
                self.neighbours[other].add(name)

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
