"""Which of some channels a fault began in, from their errors over some rows.

A channel that only follows a faulty parent is predicted well, so the largest errors lie at the
origin. Within one row a fault shows in all that it reaches, and stands out most where it began.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from streamgc.incidents import constants
from streamgc.incidents.graph import Graph
from streamgc.incidents.result import Suspect
from streamgc.incidents.scorer import Scorer
from streamgc.stats.arrays import Floats, Ints
from streamgc.stats.ridged import solve


def ranked(
    scorer: Scorer, graph: Graph, suspects: Mapping[str, Suspect], first: int, stop: int
) -> list[str]:
    """The suspects' names from the likeliest origin, judged on samples `first` to `stop - 1`."""
    order = _by_errors(scorer, graph, list(suspects), first, stop)
    # A sensor that sticks or is silent has no errors itself, and misleads those of its children.
    faulty = {name for name, suspect in suspects.items() if not suspect.may_be_passed_on}
    leads = faulty & graph.next_above(order[0])
    return sorted(order, key=lambda name: name not in leads)


def _by_errors(
    scorer: Scorer, graph: Graph, names: Sequence[str], first: int, stop: int
) -> list[str]:
    rows = scorer.rows(first, stop)
    sizes = {name: error_size(scorer, name, rows) for name in names}
    order = sorted(names, key=lambda name: (-sizes[name], name))
    rivals = {name for name in names if sizes[name] >= constants.RIVAL_SHARE * sizes[order[0]]}
    together, waiting = [], order[:1]
    while waiting:
        if (name := waiting.pop()) not in together:
            together.append(name)
            waiting += sorted(graph.neighbours[name] & rivals)
    origin = order[0]
    if len(together) > 1:
        origin = _origin_within_a_row(scorer, graph, together, rows, scorer.rows(0, first))
    # A fault may grow as it passes on. Then only the map's arrows lead back to its origin.
    passed = [origin]
    while above := [
        name
        for name in graph.arrows[origin].intersection(names).difference(passed)
        if sizes[name] >= max(constants.GROWTH_SHARE * sizes[origin], math.sqrt(len(rows)))
    ]:
        passed.append(origin := max(above, key=lambda name: (sizes[name], name)))
    return sorted(order, key=lambda name: name != origin)


def doubted_errors(
    scorer: Scorer, name: str, rows: Ints, usual: float, predictor: int = 0
) -> Floats:
    """The errors over their `usual` size, widened by what has come from parents beyond the usual.

    Such a parent's sensor may be at fault, or the link may not be linear that far.
    """
    errors, contributions = scorer.errors(scorer.place[name], rows, predictor)
    sources, excess = scorer.models[name].predictors[predictor].sources, np.zeros(len(rows))
    for source, added in contributions.items():
        excess += np.fmax(added**2 - (constants.USUAL_CONTRIBUTION * sources[source][1]) ** 2, 0)
    return np.asarray(errors / np.sqrt(usual**2 + np.maximum.accumulate(excess)))


def error_size(scorer: Scorer, name: str, rows: Ints) -> float:
    """In units of the channel's own large errors, and not compressed."""
    model, readings = scorer.models[name], scorer.channels["readings"][scorer.place[name]]
    youth = constants.FEW_READINGS / max(readings, 1.0)
    least = constants.LEVEL_SHARE * abs(model.level) * youth
    sizes = doubted_errors(scorer, name, rows, max(model.predictors[0].large, least))
    return math.sqrt(np.nansum(sizes**2))


def follows(scorer: Scorer, name: str, first: int, predictor: int = 0) -> bool:
    """Whether a channel's sources account for what it did from sample `first` on.

    A source that was far out just before is still in doubt.
    """
    deviation = scorer.models[name].predictors[predictor].deviation
    rows = scorer.rows(first - constants.CALM_STEPS * scorer.step_rows(scorer.place[name]))
    errors = doubted_errors(scorer, name, rows, deviation, predictor)
    errors = errors[len(rows) - len(scorer.rows(first)) :]
    return bool(np.nansum(errors**2) <= constants.FOLLOWER_ERROR**2 * np.isfinite(errors).sum())


def _origin_within_a_row(
    scorer: Scorer, graph: Graph, names: list[str], rows: Ints, earlier: Ints
) -> str:
    """The one whose errors stand out most, given those of the neighbours that were spared.

    Given the origin too, the others' errors are ordinary. So its own hold all that is unusual, and
    no other's can hold more, whichever way the same-sample links run.
    """
    spared = sorted(set().union(*(graph.neighbours[name] for name in names)).difference(names))

    def errors(at: Ints) -> Floats:
        return np.nan_to_num([scorer.errors(scorer.place[n], at)[0] for n in (*names, *spared)])

    usual, now, count = errors(earlier), errors(rows), len(names)
    if len(earlier) < constants.FEWEST_REPORTS + len(spared):
        return names[0]
    if spared:
        weights = solve(usual[count:] @ usual[count:].T, usual[count:] @ usual[:count].T).T
        usual, now = (e[:count] - weights @ e[count:] for e in (usual, now))
    return names[int(((now**2).sum(axis=1) / ((usual**2).sum(axis=1) + 1e-300)).argmax())]
