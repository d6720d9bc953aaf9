"""Looks in the data for what makes a Granger test untrustworthy.

A monitor asks thousands of times, so each finding must be both beyond chance and large enough to
matter. A channel is blamed for one cause only, the first that is found, and each warning's first
advice mends that cause.
"""

import itertools
import math
import re
from collections.abc import Collection, Sequence

import numpy as np

from streamgc.channels.hum import find_hum
from streamgc.channels.kinds import Kind, Nature, nature_of
from streamgc.channels.mixed import may_be_mixed, mixed_channels
from streamgc.channels.shifts import loosely_shifted, shared_shifts
from streamgc.channels.spectral_lines import Spectrum, folded, unbroken
from streamgc.errors import listed
from streamgc.stats import tolerances
from streamgc.stats.arrays import Bools, Floats
from streamgc.stats.dependence import dependent_channels
from streamgc.stats.diagnostic import EXAMINED_ROWS, Diagnostic
from streamgc.stats.drift import cointegrated, drifts
from streamgc.stats.tails import rare_events, shared_volatility
from streamgc.stats.whiteness import LARGEST_ORDER, coloured_residuals, own_residuals
from streamgc.units import DAY

FEWEST_ROWS = 64
ROWS_PER_COEFFICIENT = 5
DEPENDENT = tolerances.DEPENDENT_SHARE  # The released name.
NAMES_SHOWN = 4
_NARROW = 0.35
"""A band that starts above this share of its upper edge has a stop band below it too."""
_FILLED = 0.45
"""Decimation is advised until the band reaches this many cycles a sample."""
_RESTING = 0.9
_NOTCH_PERIODS = 300
"""A notch settles for 67 periods of the hum, so one series must be this long for it."""


def diagnose(
    x: Floats,
    channels: Sequence[str],
    order: int,
    rate: float | None,
    allowed_for: Collection[str] = ("heavy_tails",),
    overview: tuple[Floats, int] | None = None,
    kinds: Sequence[Kind | None] = (),
    *,
    goes_on: bool = False,
    linked: Bools | None = None,
) -> tuple[Diagnostic, ...]:
    """Warnings about raw (samples, channels) data, in which NaN means missing.

    Only the latest `EXAMINED_ROWS` are examined. There is at most one warning of each kind.

    Args:
        allowed_for: what the tests in use are not misled by, of "heavy_tails", "unit_root" and
            "cointegration".
        overview: every so many rows of a longer recording, and that stride, to show slow cycles
            and earlier shifts of level.
        kinds: those that the user stated, one for each channel.
        goes_on: more rows will come, so a filter has time to settle.
        linked: (K, K) what a test found among real channels, in case mixing explains it.
    """
    findings = _Findings(channels, _too_few(len(x), order))
    if len(x) < FEWEST_ROWS:
        return tuple(findings.found)
    x = x[-EXAMINED_ROWS:]
    if np.iscomplexobj(x):
        x, findings = np.hstack([x.real, x.imag]), _Findings([*channels] * 2, findings.found)
    z, present, usable = standardised(x)
    _of_natures(findings, x, kinds)
    if usable.any():
        wide = overview and (standardised(overview[0])[:2], overview[1])
        _of_cycles(findings, z, present, wide, rate, goes_on)
        if linked is not None and len(linked) == len(z) and may_be_mixed(rate):
            findings.found += mixed_channels(z * findings.clear[:, None], present, linked, channels)
        _of_levels(findings, z, present, wide, order, allowed_for)
        _of_residuals(findings, z, present, order, rate)
    if "heavy_tails" not in allowed_for:
        _of_tails(findings, x, order)
    dependent = np.zeros(len(z), dtype=bool)
    dependent[usable] = _dependent(z[usable], present[usable])
    findings.add(
        "dependent_channels",
        dependent,
        f"The channels {findings.named(dependent)} are linearly dependent, as copies or an average "
        "reference are, so links among them cannot all be told apart. "
        "Leave one out with --exclude.",
    )
    return tuple(findings.found)


_Overview = tuple[tuple[Floats, Bools], int] | None


class _Findings:
    """The warnings so far, and the channels that are `clear` of them."""

    def __init__(self, channels: Sequence[str], found: list[Diagnostic]) -> None:
        self._channels, self.found = channels, found
        self.clear = np.ones(len(channels), dtype=bool)

    def _chosen(self, which: Bools) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self._channels[k] for k in np.flatnonzero(which).tolist()))

    def named(self, which: Bools) -> str:
        return listed(self._chosen(which), NAMES_SHOWN)

    def on(self, spec: str, which: Bools) -> str:
        """A filter for these channels. `?` stands for a character that would end the name."""
        if len(chosen := self._chosen(which)) == len(set(self._channels)):
            return spec
        return spec + "@" + "+".join(re.sub(r"[^\w./:%=-]|\.$", "?", name) for name in chosen)

    def add(self, kind: str, which: Bools, message: str) -> None:
        if which.any():
            self.found.append(Diagnostic(kind, message, self._chosen(which)))
            self.clear &= ~which


def _flag(specs: Sequence[str]) -> str:
    text = ",".join(specs)
    return f"--filter '{text}'" if "?" in text else f"--filter {text}"


def _of_natures(findings: _Findings, x: Floats, kinds: Sequence[Kind | None]) -> None:
    columns = np.array(x.T, dtype=np.float64, order="C")
    with np.errstate(all="ignore"):
        natures = list(map(nature_of, columns, itertools.cycle(kinds or [None])))
    for kind, cause in (
        ("counter", "A running total in {}. Totals all rise together, and so look linked."),
        ("angle", "An angle in {}. Its jumps of a full turn hide its links."),
    ):
        specs = np.array([_mend(nature) if nature.kind == kind else "" for nature in natures])
        each = [findings.on(spec, specs == spec) for spec in dict.fromkeys(specs.tolist()) if spec]
        message = f"{cause.format(findings.named(specs != ''))} Add {_flag(each)}."
        findings.add(kind, specs != "", message)


def _mend(nature: Nature) -> str:
    if nature.direction < 0:
        return "difference"
    if nature.kind == "counter":
        return "increase" if nature.interval == 1 else f"increase:{nature.interval}"
    turn = "360" if nature.turn == 360 else "rad"
    return f"angle:{turn}" + ("" if nature.centre is None else f"/{nature.centre:.3g}")


def _of_cycles(
    findings: _Findings,
    z: Floats,
    present: Bools,
    wide: _Overview,
    rate: float | None,
    goes_on: bool,
) -> None:
    z, stretches = z * findings.clear[:, None], unbroken(np.asarray(present.any(axis=0)))
    spectrum, seen_at = Spectrum(z), None
    if rate and (hum := find_hum(z, stretches, spectrum, rate)):
        seen_at = rate * folded(hum.mains / rate)
        is_brief = len(z.T) < min(_NOTCH_PERIODS * rate / seen_at, EXAMINED_ROWS // 2)
        # A season cannot follow the phase from one trial to the next. No notch fits half the rate.
        by_season = (is_brief and not goes_on and len(stretches) == 1) or 2 * seen_at == rate
        findings.add(
            "mains_hum",
            hum.channels,
            f"Mains hum at {hum.mains:g} Hz in {findings.named(hum.channels)}. Hum that channels "
            "share looks like a link. Add --filter "
            + (f"season:{rate / seen_at:.6g}." if by_season else f"notch:{seen_at:g}."),
        )
    cycle, period = spectrum.cycle(rate, apart_from=seen_at)
    if wide:
        (thinned, _), stride = wide
        overall = Spectrum(thinned * findings.clear[:, None], stride)
        slow, longer = overall.cycle(rate and rate / stride, None)
        # The whole recording also places a cycle of the latest rows more finely.
        if slow.any() and (not cycle.any() or abs(1 / period - 1 / longer / stride) < 1 / len(z.T)):
            cycle, period = cycle | slow, longer * stride
    if rate and math.isclose(period / rate, DAY):
        words, spec = "A daily cycle", "season:1d"
    else:
        seconds = f" ({period / rate:.4g} s)" if rate else ""
        words, spec = f"A cycle of about {period:.4g} samples{seconds}", f"season:{period:.6g}"
    findings.add(
        "cycle",
        cycle,
        f"{words} in {findings.named(cycle)}. A cycle that channels share looks like a link. "
        f"Add --filter {spec}.",
    )


def _of_levels(
    findings: _Findings,
    z: Floats,
    present: Bools,
    wide: _Overview,
    order: int,
    allowed_for: Collection[str],
) -> None:
    shifted, (walks, lines) = np.zeros(len(z), dtype=bool), drifts(z, present)
    for values, known in [(z, present), *([wide[0]] if wide else [])]:
        rows = np.where(known & findings.clear[:, None], values, np.nan).T.copy()
        for shift in shared_shifts(rows, order):
            shifted |= shift.channels
        # A drift would pass for a slow shift; and a switch is a cause, not a sensor that moved.
        rows[:, walks | lines | (np.mean(np.diff(rows, axis=0) == 0, axis=0) > _RESTING)] = np.nan
        shifted |= loosely_shifted(rows)
    findings.add(
        "level_shift",
        shifted,
        f"The levels of {findings.named(shifted)} shift together, which looks like a link. "
        "Add --filter difference.",
    )
    walks, lines = walks & findings.clear, lines & findings.clear
    tied = cointegrated(z, present, walks, findings.clear & ~lines & present.any(axis=1))
    if "unit_root" in allowed_for:
        findings.clear &= ~(walks | tied)
        walks = tied = np.zeros(len(z), dtype=bool)
    elif "cointegration" in allowed_for:
        findings.clear &= ~tied
        walks, tied = walks & ~tied, np.zeros(len(z), dtype=bool)
    specs = [
        findings.on(spec, on)
        for spec, on in (("difference", walks), ("detrend", lines))
        if on.any()
    ]
    advice = f"Add {_flag(specs)}."
    if tied.any():
        advice = (
            f"Here {findings.named(tied)} stay together (they are cointegrated), and differencing "
            "would lose their link. Use --method toda-yamamoto."
        )
    elif walks.any():
        advice += " To keep the levels, use --method toda-yamamoto."
    findings.add(
        "unit_root",
        walks | lines | tied,
        f"A trend or a random walk (near a unit root) in {findings.named(walks | lines | tied)}. "
        f"Channels that drift can look linked when they are not. {advice}",
    )


def _of_residuals(
    findings: _Findings, z: Floats, present: Bools, order: int, rate: float | None
) -> None:
    # A channel of rare events rests at one value, and its few errors say little of their colour.
    resting = np.mean(z == np.median(z, axis=1, keepdims=True), axis=1) > _RESTING
    coloured, usable = np.zeros(len(z), dtype=bool), present.any(axis=1) & ~resting
    coloured[usable] = coloured_residuals(z[usable], present[usable], order, findings.clear[usable])
    if not coloured.any():
        return
    lowest, edges = Spectrum(z).pass_band()
    if (limited := coloured & (edges < 0.5)).any():
        edge = float(edges[limited].max())
        advice = "Use --order auto, or better, the unfiltered recording."
        if (lowest > _NARROW * edges)[limited].all():
            advice = "So narrow a band cannot be mended: use the unfiltered recording, with bands."
        elif (factor := math.ceil(_FILLED / edge)) > 1:
            advice = f"Add --filter decimate:{factor} and u{advice[1:]}"
        findings.add(
            "band_limited",
            limited,
            f"There is almost nothing above {edge * (rate or 1):.2g} "
            f"{'Hz' if rate else 'cycles a sample'} in {findings.named(limited)}, as after a "
            f"band-pass or low-pass filter. No model of order {order} fits such data, and links "
            f"can appear both ways. {advice}",
        )
    findings.add(
        "not_white",
        coloured & ~limited,
        f"The residuals of {findings.named(coloured & ~limited)} are not white at order {order}, "
        "so false links are more likely than stated. Use --order auto, or a higher order. If the "
        "data was smoothed or oversampled, decimate it.",
    )


def _of_tails(findings: _Findings, x: Floats, order: int) -> None:
    """This needs every value, since outliers and rare events are what it looks for."""
    present = (np.abs(x) < 1e150).T
    z = np.where(present, x.T, 0.0)
    z -= z.sum(axis=1, keepdims=True) / np.maximum(present.sum(axis=1, keepdims=True), 1)
    z *= present / np.maximum(np.abs(z * present).max(axis=1, keepdims=True), 1e-300)
    errors = own_residuals(z, present, min(order, LARGEST_ORDER))[0] * findings.clear[:, None]
    advice = "This method then finds links that are not there. Use --method mbts-refined."
    volatile = shared_volatility(errors)
    findings.add(
        "shared_volatility",
        volatile,
        f"The noise of {findings.named(volatile)} swells and fades together. {advice}",
    )
    rare = rare_events(errors) & findings.clear
    findings.add(
        "rare_events",
        rare,
        f"Rare events or outliers in {findings.named(rare)} can coincide by chance. {advice}",
    )


def _too_few(rows: int, order: int) -> list[Diagnostic]:
    wanted = order + ROWS_PER_COEFFICIENT * (2 * order + 1)
    # A caller that has more than half the examined rows may be showing only its latest.
    if rows >= min(wanted, EXAMINED_ROWS // 2):
        return []
    lower = (rows - ROWS_PER_COEFFICIENT) // (2 * ROWS_PER_COEFFICIENT + 1)
    message = (
        f"{rows} samples are few for order {order}: only strong links can show. "
        f"Give at least {wanted}" + (f", or use --order {lower}." if lower > 0 else ".")
    )
    return [Diagnostic("too_few_samples", message)]


def standardised(x: Floats) -> tuple[Floats, Bools, Bools]:
    """(channels, samples) with mean 0, variance 1 and 0 where missing; where values are present;
    and which channels are usable. Outliers count as missing, as does all of an unusable channel."""
    z = np.array(x.T, dtype=np.float64, order="C")
    z[~(np.abs(z) < 1e150)] = np.nan
    probe = np.sort(z[:, :: max(1, z.shape[1] // 128) | 1], axis=1)
    count = np.count_nonzero(~np.isnan(probe), axis=1)
    low, middle, high = (probe[np.arange(len(z)), count * q // 20] for q in (1, 10, 19))
    usable = (high > low) & (2 * count > probe.shape[1])
    width = np.where(usable, high - low, 1.0)[:, None]
    z -= middle[:, None]
    present = (np.abs(z) <= tolerances.DIAGNOSIS_OUTLIER * width) & usable[:, None]
    z[~present] = 0
    z /= width
    rows = np.maximum(present.sum(axis=1, keepdims=True), 1)
    z -= z.sum(axis=1, keepdims=True) / rows
    z *= present
    z /= np.sqrt(np.vecdot(z, z)[:, None] / rows + 1e-300)
    return z, present, usable


def _dependent(z: Floats, present: Bools) -> Bools:
    """Channels that take part in an exact linear relation."""
    found = np.zeros(len(z), dtype=bool)
    whole = present.mean(axis=1) > 0.9
    if not present.all():
        z = z[whole][:, present[whole].all(axis=0)]
    if len(z) < 2 or z.shape[1] < 2 * len(z) + 10:
        return found
    means = z.mean(axis=1)
    found[whole] = dependent_channels(z @ z.T / z.shape[1] - np.outer(means, means))
    return found
