"""Columns that a device writes beside its signals: quality, spare inputs and housekeeping."""

import re

from streamgc_adapters.cells.roles import COUNTER, STATUS
from streamgc_adapters.formats.delimited.columns import Column
from streamgc_adapters.formats.delimited.dialect import Table

AUXILIARY = "an auxiliary input, not an EXG channel"
QUALITY = "the quality of another column"

_QUALITY_WORDS = {"quality", "qual", "qc", "cq", "eq", "hsi", "flag", "flags", "qflag", "validity"}
_HEADSET_STATUS = re.compile(r"(eeg )?(battery( ?percent)?|sync( signal)?|fw\w+)")
_OPENBCI_SIZES = (16, 8, 4)
"""The electrodes of a Cyton with a Daisy, of a Cyton and of a Ganglion."""


def mark_companions(table: Table, columns: list[Column], reasons: list[str | None]) -> None:
    """Give a reason to each supposed signal that only goes with the real ones."""
    _mark_quality(columns, reasons)
    labels = [column.label for column in columns]
    if labels[0] == "X" and "Increment" in labels:  # Rigol's scopes number their samples.
        reasons[0] = COUNTER
    signals = {at for at, label in enumerate(labels) if label.startswith("EXG Channel")}
    signals |= {at for at, label in enumerate(labels) if label in table.signals}
    rated = {label[3:] for label in labels if label.startswith("CQ.")}  # EmotivPRO.
    signals |= {at for at, label in enumerate(labels) if label[:4] == "EEG." and label[4:] in rated}
    if not signals and re.search("OpenBCI|OBCI", table.preamble):
        stated = re.search(r"Number of channels = (\d{1,3})", table.preamble)
        if stated or not table.names:
            fitting = (size for size in _OPENBCI_SIZES if size <= reasons[1:].count(None))
            signals = set(range(1, 1 + (int(stated[1]) if stated else next(fitting, 0))))
            reasons[0] = COUNTER
    for at, reason in enumerate(reasons):
        if signals and reason is None and at not in signals:
            reasons[at] = AUXILIARY


def _mark_quality(columns: list[Column], reasons: list[str | None]) -> None:
    """`F3 Quality` and `CQ.F3` rate the column `F3`. With no column `air`, `air quality` stays."""
    words = [column.words.split() for column in columns]
    rating = [at for at, each in enumerate(words) if each and {each[0], each[-1]} & _QUALITY_WORDS]
    if not rating:
        return
    stems = [tuple(w for w in each if w not in _QUALITY_WORDS and w != "value") for each in words]
    rated = {stem for at, stem in enumerate(stems) if at not in rating}
    rated |= {stem[-1:] for stem in rated}
    found = [at for at in rating if stems[at] and stems[at] in rated]
    found = [at for at in found if _is_rating(columns[at])]
    prefixes = {words[at][0] for at in found} & {"cq", "eq", "hsi"}
    for at, column in enumerate(columns):
        if reasons[at] is None and (at in found or prefixes & set(words[at][:1])):
            reasons[at] = QUALITY
        elif reasons[at] is None and prefixes and _HEADSET_STATUS.fullmatch(column.words):
            reasons[at] = STATUS


def _is_rating(column: Column) -> bool:
    """Whether it holds words, codes, or the share of good samples in an average."""
    shares = (column.sample >= 0) & (column.sample <= 1)
    return column.is_whole or not column.is_numeric or bool(shares.all())
