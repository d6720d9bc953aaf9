"""The guard's last step, just before a link is announced: what the sums cannot show.

The score takes the target's residuals to be uncorrelated. They are not if a signal is band-passed
or its level has shifted, and both are judged here from the channels' recent readings.
"""

from typing import Any

import numpy as np

from streamgc.sequential.colour import are_coloured, inflation
from streamgc.sequential.decisions import Pairs
from streamgc.sequential.intake import Intake
from streamgc.sequential.levels import find_shifts, leads
from streamgc.stats.arrays import Ints

# Channels that keep shifting together have a lasting common cause, which is then announced.
MOST_RESTARTS = 5


def review(model: Any, intake: Intake, pairs: Pairs, order: int) -> None:
    """Withdraw from `pairs.confirmed` those that colour or a shift of level explains."""
    # A complex channel has two columns in the intake.
    columns = np.arange(len(intake.channels)).reshape(len(pairs.state), -1)
    _allow_for_colour(intake, pairs, columns, order)
    _restart_shifted(model, intake, pairs, columns)


def _confirmed(pairs: Pairs) -> tuple[Ints, Ints]:
    return np.divmod(np.flatnonzero(pairs.confirmed.view(bool)), pairs.confirmed.shape[1])


def _allow_for_colour(intake: Intake, pairs: Pairs, columns: Ints, order: int) -> None:
    j, i = _confirmed(pairs)
    if (coloured := are_coloured(intake, columns[j], order)).any():
        j, i = j[coloured], i[coloured]
        pairs.inflation[j, i] = factor = inflation(intake, columns[j], columns[i], order)
        pairs.until[j, i] = intake.channels["target_until"][columns[j, 0]]
        pairs.confirmed[j, i] = (factor == 1) | (pairs.score[j, i] > factor * pairs.bar[j, i])


def _restart_shifted(model: Any, intake: Intake, pairs: Pairs, columns: Ints) -> None:
    """Either of two channels that have shifted shows which level the other is at.

    That is no link, unless the target is seen to follow the source.
    """
    j, i = _confirmed(pairs)
    find_shifts(intake, columns[np.union1d(j, i)].ravel())
    shifted_at = intake.channels["shifted_at"][columns].max(axis=1)
    both = np.minimum(shifted_at[j], shifted_at[i]) > pairs.since[j, i]
    if not both.any():
        return
    follows = leads(intake, columns[i], columns[j]) & ~leads(intake, columns[j], columns[i])
    both &= ~follows.any(axis=1) & (pairs.restarts[j, i] < MOST_RESTARTS)
    if not both.any():
        return
    j, i = j[both], i[both]
    intake.channels["shifts"][columns[np.union1d(j, i), 0]] += 1
    pairs.gain[j, i] = pairs.statistic[j, i] = 0
    chosen = np.zeros((len(columns), len(columns)), bool)
    chosen[j, i] = True
    j, i = np.nonzero(model.restart(chosen))
    pairs.confirmed[j, i], pairs.since[j, i] = 0, intake.clock["samples"][0]
    pairs.restarts[j, i] += 1
