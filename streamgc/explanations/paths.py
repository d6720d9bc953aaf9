"""The ways along the map from an origin to its symptoms."""

from collections.abc import Sequence

from streamgc.links.result import Map


def paths_from(found: Map, origin: str, symptoms: Sequence[str]) -> tuple[tuple[str, ...], ...]:
    """The shortest to each symptom that is not on the way to another, in the symptoms' order.

    A same-sample pair is taken either way, since the fault has shown which.
    """
    steps: dict[str, list[str]] = {name: [] for name in found.channels}
    for link in found.links:
        steps[link.source].append(link.target)
    for pair in found.same_sample:
        steps[pair.source].append(pair.target)
        steps[pair.target].append(pair.source)
    ways: dict[str, tuple[str, ...]] = {origin: (origin,)}
    for name in (waiting := [origin]):
        for reached in sorted(steps[name], key=lambda other: other not in symptoms):
            if reached not in ways:
                ways[reached] = (*ways[name], reached)
                waiting.append(reached)
    paths = [ways[name] for name in symptoms if name in ways and name != origin]
    passed = {name for path in paths for name in path[:-1]}
    return tuple(path for path in paths if path[-1] not in passed)
