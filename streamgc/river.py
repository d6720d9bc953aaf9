"""The sequential test as a river transformer."""

import math
from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any

import numpy as np
from river import base

from streamgc.limits import MAX_CHANNELS
from streamgc.sequential.engine import SequentialTest
from streamgc.stats.state import State


class GrangerTransformer(base.Transformer):
    """Learns which features drive which, and gives each pair's Granger index as a feature.

    Each `learn_one` is one time step. Features may come in any order, appear and vanish; one that
    is absent, or is not a number, is missing at that step. Those past the limit of 1,024 channels
    are left out. The parameters are those of `streamgc.SequentialTest`.

    Examples:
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
    ) -> None:
        self.order = order
        self.alpha = alpha
        self.memory = memory
        self.hop = hop
        self.guard = guard
        self.conditional = conditional
        self.min_effect = min_effect
        self._columns: dict[Hashable, int] = {}
        self._test = SequentialTest(
            [],
            order,
            alpha,
            memory,
            hop,
            guard=guard,
            conditional=conditional,
            min_effect=min_effect,
        )

    def learn_one(self, x: Mapping[Any, Any]) -> None:
        """Take the next sample."""
        numbers = {key: value for key, value in x.items() if isinstance(value, Real | np.bool_)}
        # Sorted, so that the order of the features changes nothing, not even rounding.
        new = sorted(numbers.keys() - self._columns.keys(), key=repr)
        if new := new[: MAX_CHANNELS - len(self._columns)]:
            places = range(len(self._columns), len(self._columns) + len(new))
            self._test.add_channels([str(place) for place in places])
            self._columns.update(zip(new, places, strict=True))
        if self._columns:
            self._test.update([float(numbers.get(key, math.nan)) for key in self._columns])

    def transform_one(self, x: Mapping[Any, Any]) -> dict[Any, Any]:
        """`{"source->target": index}` for all pairs learnt so far. `x` does not affect it."""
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
        keys = list(self._columns)
        return [(keys[i], keys[j]) for i, j in np.argwhere(self._test.state == State.CAUSAL)]
