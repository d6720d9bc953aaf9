"""The sequential test as a river transformer."""

import math
from collections.abc import Hashable, Mapping
from itertools import count, islice
from numbers import Real
from typing import Any

import numpy as np
from river import base

from streamgc.arguments import as_number
from streamgc.errors import InputError
from streamgc.limits import MAX_CHANNELS
from streamgc.sequential.engine import SequentialTest
from streamgc.stats.state import State

# A feature is freed after an absence of so many steps for each one that it was present in, within
# these bounds: a passing key soon makes room, and a regular one keeps its past through an outage.
_PATIENCE_PER_STEP = 4
_LEAST_PATIENCE, _MOST_PATIENCE = 128, 1024


class GrangerTransformer(base.Transformer):
    """Learns which features drive which, and gives each pair's Granger index as a feature.

    Each `learn_one` is one time step. Features may come in any order, appear and vanish; one that
    is absent, or is not a number, is missing at that step. One whose key stays away is forgotten,
    with its pairs: after four times as many steps as it was present in, but at least 128 and at
    most 1,024. Those past the limit of 1,024 channels wait for room.

    The parameters are those of `streamgc.SequentialTest`.

    Examples:
        >>> import numpy as np
        >>> from streamgc.river import GrangerTransformer
        >>> model = GrangerTransformer(order=2)
        >>> rain, noise = np.random.default_rng(0).standard_normal((2, 500))
        >>> for t in range(1, 500):
        ...     model.learn_one({"rain": rain[t], "flow": rain[t - 1] + noise[t]})
        >>> model.links
        [('rain', 'flow')]
        >>> sorted(model.transform_one({}))
        ['flow->rain', 'rain->flow']
    """

    def __init__(
        self,
        order: int = 5,
        alpha: float = 0.05,
        memory: float | None = None,
        hop: int = 16,
        guard: bool = True,
        conditional: bool = False,
        min_effect: float = 0.01,
        keep_strays: bool = False,
    ) -> None:
        self.order = order
        self.alpha = alpha
        self.memory = memory
        self.hop = hop
        self.guard = guard
        self.conditional = conditional
        self.min_effect = min_effect
        self.keep_strays = keep_strays
        self._columns: dict[Hashable, int] = {}
        self._presence: dict[Hashable, tuple[int, int]] = {}  # Steps present, and the last of them.
        self._waiting: set[Hashable] = set()
        self._steps = 0
        self._test = SequentialTest(
            [],
            order,
            alpha,
            memory,
            hop,
            guard=guard,
            conditional=conditional,
            min_effect=min_effect,
            keep_strays=keep_strays,
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The first release kept no record of presence, so its features all count as regular."""
        presence = dict.fromkeys(state["_columns"], (_MOST_PATIENCE, 0))
        added = {"_presence": presence, "_waiting": set(), "_steps": 0, "keep_strays": False}
        self.__dict__.update(added | state)

    def learn_one(self, x: Mapping[Any, Any]) -> None:
        """Take the next sample."""
        if not hasattr(x, "items"):
            raise InputError(f"a sample must be a dict of features; got {type(x).__name__}")
        if found := [key for key, value in x.items() if isinstance(value, complex | np.complex64)]:
            raise InputError(f"feature {found[0]!r} is complex, which only SequentialTest can take")
        numbers = {
            key: float(value) if isinstance(value, bool | np.bool_) else as_number(value)
            for key, value in x.items()
            if isinstance(value, Real | np.bool_)
        }
        self._steps += 1
        self._forget_vanished(x)
        self._admit(numbers.keys() - self._columns.keys())
        self._shrink()
        if self._columns:
            row = np.full(len(self._test.channels), math.nan)
            row[list(self._columns.values())] = [numbers.get(k, math.nan) for k in self._columns]
            self._test.update(row)

    def _forget_vanished(self, x: Mapping[Any, Any]) -> None:
        for key, (present, last) in list(self._presence.items()):
            patience = min(max(_PATIENCE_PER_STEP * present, _LEAST_PATIENCE), _MOST_PATIENCE)
            if key in x:
                self._presence[key] = present + 1, self._steps
            elif self._steps - last > patience:
                del self._presence[key]
                self._test.reset_channel(self._columns.pop(key))

    def _admit(self, keys: set[Hashable]) -> None:
        """Give new features the free columns, then new ones. Those that have waited go first."""
        # Sorted, so that the order of the features changes nothing, not even rounding.
        new = sorted(keys, key=lambda key: (key not in self._waiting, repr(key)))
        room = MAX_CHANNELS - len(self._columns)
        new, self._waiting = new[:room], set(new[room:])
        if not new:
            return
        names = set(self._test.channels)
        if (lacking := len(self._columns) + len(new) - len(names)) > 0:
            unused = (name for name in map(str, count()) if name not in names)
            self._test.add_channels(list(islice(unused, lacking)))
        for key, column in zip(new, self._free_columns(), strict=False):
            self._columns[key], self._presence[key] = column, (1, self._steps)

    def _shrink(self) -> None:
        """Give memory back once a quarter of the columns are free. It takes a copy of the rest."""
        names = self._test.channels
        if names and 4 * len(self._columns) <= 3 * len(names):
            self._test.remove_channels([names[column] for column in self._free_columns()])
            keys = sorted(self._columns, key=self._columns.__getitem__)
            self._columns = {key: column for column, key in enumerate(keys)}

    def _free_columns(self) -> list[int]:
        return sorted(set(range(len(self._test.channels))) - set(self._columns.values()))

    def transform_one(self, x: Mapping[Any, Any]) -> dict[Any, Any]:
        """`{"source->target": index}` for all pairs now held. `x` does not affect it."""
        strength = self._test.strength.tolist()
        return {
            f"{source}->{target}": strength[i][j]
            for source, i in self._columns.items()
            for target, j in self._columns.items()
            if i != j
        }

    @property
    def links(self) -> list[tuple[Hashable, Hashable]]:
        """The `(source, target)` of each pair now decided causal."""
        keys = {column: key for key, column in self._columns.items()}
        return [(keys[i], keys[j]) for i, j in np.argwhere(self._test.state == State.CAUSAL)]
