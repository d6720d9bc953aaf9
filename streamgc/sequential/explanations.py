"""The test's faults and limits, in words."""

import math

import numpy as np

from streamgc.channels.analytic import analytic_signals
from streamgc.channels.diagnose import standardised
from streamgc.channels.mixed import mixed_channels
from streamgc.errors import listed
from streamgc.sequential import decisions
from streamgc.sequential.boundary import steady_rows
from streamgc.sequential.colour import recent_rows
from streamgc.sequential.intake import Intake
from streamgc.sequential.planner import memory_for, rows_to_absent, rows_to_decide
from streamgc.sequential.settings import Settings
from streamgc.stats.diagnostic import Diagnostic
from streamgc.stats.state import State
from streamgc.stats.tolerances import SPIKE

_MISSING = " is missing: it has had no {needed} usable samples in a row lately"
_REASONS = {
    decisions.MISSING: "{source}" + _MISSING,
    decisions.MISSING + decisions.OF_TARGET: "{target}" + _MISSING,
    decisions.CONSTANT: "{source} is constant",
    decisions.CONSTANT + decisions.OF_TARGET: "{target} is constant",
    decisions.NO_OVERLAP: "gaps leave no stretch of {needed} samples to test {source} on {target}",
    decisions.PREDICTABLE: "{target} is predicted exactly without {source}",
    decisions.REDUNDANT: "{source} duplicates {target}: its past holds nothing new",
    decisions.DEPENDENT: "{source} is a linear combination of other channels",
}


def reason(fault: int, source: str, target: str, order: int) -> str:
    """Why a pair is untestable."""
    return _REASONS[fault].format(source=source, target=target, needed=order + 1)


def diagnose(
    names: tuple[str, ...], settings: Settings, terms: int, intake: Intake, pairs: decisions.Pairs
) -> tuple[Diagnostic, ...]:
    """Warnings for a test whose models have `terms` coefficients."""
    level = settings.alpha / max(1, len(names) * (len(names) - 1))
    parts = len(intake.channels) // len(names) if names else 1
    channels = intake.channels.reshape(-1, parts)
    found = _of_memory(level, settings, terms, parts)
    samples = int(intake.clock["samples"][0])
    needed = rows_to_decide(terms, settings.order, level, parts) + settings.order
    if 0 < samples < needed:
        message = (
            f"{samples:,} samples are too few for the sequential test to announce any link: it "
            f"needs at least {needed:,}. Give more data, or lower --order."
        )
        found.append(Diagnostic("too_few_samples", message))
    dependent = np.flatnonzero((pairs.fault == decisions.DEPENDENT).any(axis=0))
    if chosen := tuple(names[i] for i in dependent):
        message = (
            f"{listed(chosen, 5)} are linearly dependent, as after an average reference, so none "
            "adds anything to the others and a conditional test cannot tell them apart. "
            "Leave one out with --exclude."
        )
        found.append(Diagnostic("dependent_channels", message, chosen))
    if chosen := tuple(names[i] for i in np.flatnonzero(channels["spikes"].any(axis=1))):
        message = (
            f"{listed(chosen, 5)} jumped by over {SPIKE:,.0f} times the usual; the sequential test "
            "took those samples as missing. Check the sensor."
        )
        found.append(Diagnostic("spikes", message, chosen))
    counts = channels["strays"].max(axis=1)
    if chosen := tuple(names[i] for i in np.flatnonzero(counts)):
        each = [f"{n:,} in {name}" for name, n in zip(chosen, counts[counts > 0], strict=True)]
        message = (
            f"The sequential test took stray readings as missing: {listed(each, 5)}. Each was far "
            "from those around it, as after a reboot or a fault code. If such pulses are the "
            "signal, use --keep-strays."
        )
        found.append(Diagnostic("stray_readings", message, chosen))
    if chosen := tuple(names[i] for i in np.flatnonzero(channels["shifts"].any(axis=1))):
        message = (
            f"The levels of {listed(chosen, 5)} shifted, or swung far for a while, which can make "
            "channels seem to predict each other. The sequential test started those pairs again "
            "afterwards, so their decisions rest on fewer samples."
        )
        found.append(Diagnostic("pairs_restarted", message, chosen))
    columns, linked = np.arange(channels.size).reshape(-1, parts), pairs.state == State.CAUSAL
    if parts == 2:
        found += analytic_signals(recent_rows(intake, columns).T, names)
    elif linked.any():
        z, present, _ = standardised(recent_rows(intake, columns).T)
        found += mixed_channels(z, present, linked[:, : len(names)], names)
    return tuple(found)


def _of_memory(level: float, settings: Settings, terms: int, parts: int) -> list[Diagnostic]:
    if math.isinf(settings.memory):
        return []
    rows, start = steady_rows(settings.memory), f"A memory of {settings.memory:,.0f} samples"
    if rows < (needed := rows_to_decide(terms, settings.order, level, parts)):
        message = (
            f"{start} is too short for a model of {terms} coefficients, so no link can be found. "
            f"Raise --memory well above {memory_for(needed):,}, or lower --order."
        )
        return [Diagnostic("memory_too_short_for_model", message)]
    if rows < (
        needed := rows_to_absent(terms, settings.order, settings.alpha, settings.min_effect, parts)
    ):
        message = (
            f"{start} is too short to show that an effect is under {settings.min_effect:g}, so "
            f"unlinked pairs will stay 'waiting' rather than 'absent'. Raise --memory to "
            f"{memory_for(needed):,}, or raise --min-effect."
        )
        return [Diagnostic("memory_too_short_for_absent", message)]
    return []
