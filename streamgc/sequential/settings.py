"""The test's arguments, checked, in the form that kernels take."""

import math
import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamgc.arguments import (
    as_number,
    check_count,
    check_flag,
    check_ordered,
    check_positive,
    check_share,
)
from streamgc.channels.strays import LONGEST_RUN
from streamgc.errors import InputError
from streamgc.limits import MAX_CHANNELS, MAX_ORDER

_MAX_HOP = 2**40


class Settings(NamedTuple):
    """`memory` is infinite without forgetting; `decay` is 1 - 1/memory."""

    order: int
    alpha: float
    memory: float
    decay: float
    hop: int
    guard: bool
    min_effect: float
    keep_strays: bool = False

    @property
    def depth(self) -> int:
        """The most new rows buffered at once. Their products take room in the order's square."""
        return max(1, min(self.hop, 64, 2**15 // self.order**2))

    @property
    def room(self) -> int:
        """The most rows in the buffer: the new ones, and those kept back as possible strays."""
        return self.depth + LONGEST_RUN


def check_settings(
    order: int,
    alpha: float,
    memory: float | None,
    hop: int,
    guard: bool,
    min_effect: float,
    keep_strays: bool = False,
) -> Settings:
    """Raise InputError for the first bad argument."""
    order = check_count("order", order, 1, MAX_ORDER)
    if memory is None:
        memory = math.inf
    if not as_number(memory) > 1:
        raise InputError(
            f"memory must be more than 1 sample, or None to never forget; got {memory!r}"
        )
    return Settings(
        order=order,
        alpha=check_share("alpha", alpha),
        memory=as_number(memory),
        decay=1.0 - 1.0 / as_number(memory),
        hop=check_count("hop", hop, 1, _MAX_HOP),
        guard=check_flag("guard", guard),
        min_effect=check_positive("min_effect", min_effect),
        keep_strays=check_flag("keep_strays", keep_strays),
    )


def check_names(names: Sequence[str], known: tuple[str, ...] = ()) -> tuple[str, ...]:
    """`known` followed by `names`, all distinct strings."""
    check_ordered("channels", names)
    if not hasattr(names, "__len__"):
        raise InputError(f"channels must be a list of names, such as ['a', 'b']; got {names!r}")
    if (count := len(known) + len(names)) > MAX_CHANNELS:
        raise InputError(f"{count:,} channels are more than the limit of {MAX_CHANNELS:,}")
    seen = set(known)
    for name in names:
        if not isinstance(name, str):
            raise InputError(f"channel names must be strings; got {name!r}")
        if name in seen:
            raise InputError(f"channel {name!r} is named twice; give each its own name")
        seen.add(name)
    return (*known, *map(str, names))


def check_block(block: ArrayLike, count: int) -> NDArray[Any]:
    """(samples, `count`) doubles, real or complex, in C order."""
    try:
        kind = np.complex128 if np.iscomplexobj(block) else np.float64
        if isinstance(block, np.ma.MaskedArray):
            block = np.ma.filled(block.astype(kind), np.nan)
        values = np.asarray(block, kind, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"a block must hold numbers, NaN if missing ({error})") from error
    if values.ndim == 1 and len(values) in {0, count}:
        values = values.reshape(min(len(values), 1), count)
    if values.ndim != 2 or values.shape[1] != count:
        hint = "; transpose it" if values.ndim == 2 and len(values) == count else ""
        raise InputError(
            f"a block must have shape (samples, {count}), one column a channel; "
            f"got {values.shape}{hint}"
        )
    return values


def check_room(needed: int, count: int, order: int) -> None:
    """Refuse a test whose state, with the copy that a checkpoint makes, would not fit in memory."""
    try:
        installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):  # Windows does not say.
        installed = 16 * 2**30
    if 2 * needed > installed:
        raise InputError(
            f"{count:,} channels at order {order} need {needed / 2**30:,.1f} GiB, more than half "
            f"of this machine's {installed / 2**30:,.1f} GiB; use fewer channels or a lower order"
        )
