"""The sequential test, as users and the pipeline see it."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamgc.arguments import check_flag, check_ordered, is_whole
from streamgc.errors import InputError
from streamgc.sequential.complex_pairs import ComplexModel
from streamgc.sequential.conditional import ConditionalModel
from streamgc.sequential.decisions import TRANSITION, Pairs, new_pairs
from streamgc.sequential.explanations import diagnose, reason
from streamgc.sequential.intake import SPOILT, new_intake
from streamgc.sequential.pairwise import PairwiseModel
from streamgc.sequential.review import review
from streamgc.sequential.settings import (
    Settings,
    check_block,
    check_names,
    check_room,
    check_settings,
)
from streamgc.sequential.stored import restore
from streamgc.stats.arrays import Floats, Ints, Saved
from streamgc.stats.diagnostic import Diagnostic
from streamgc.stats.state import State
from streamgc.stats.tolerances import COLLINEAR_UNCENTRED

if TYPE_CHECKING:
    from streamgc.ingest.frames import FrameFeed


class Transition(NamedTuple):
    """A pair's change of state. `sample` counts from 0; `reason` is given for `untestable`.

    Examples:
        >>> import numpy as np
        >>> from streamgc import SequentialTest
        >>> x = np.random.default_rng(0).standard_normal((1000, 2))
        >>> x[2:, 1] += 0.8 * x[:-2, 0]  # The valve moves the flow two samples later.
        >>> test = SequentialTest(["valve", "flow"], order=2)
        >>> first = test.update(x)[0]
        >>> test.channels[first.source], test.channels[first.target], first.state.label
        ('valve', 'flow', 'causal')
    """

    sample: int
    source: int
    target: int
    state: State
    statistic: float
    strength: float
    reason: str | None


class SequentialTest:
    """Decides, every `hop` samples, whether each channel helps to predict each other one.

    For a source and a target, the target is regressed on a constant, its own `order` lags and the
    source's, and T = (n - 2 order - 1) (SSE_restricted - SSE_full) / SSE_full is compared with
    thresholds that hold at every look (Devendra, Chopra and Appaiah, 2023; docs/decisions.md).
    Arrays are (K, K), [source, target], as of the last look.

    If the first block is complex, so is the model, and T has twice the size and degrees of freedom.

    Args:
        channels: Their names: at least two, or none if all are to come by `add_channels`.
        order: The largest lag.
        alpha: The chance of any false `causal` in the whole network; with forgetting, their
            expected number in each memory length.
        memory: Forget with factor 1 - 1/memory a sample. None never forgets.
        hop: Samples between looks.
        guard: Confirm each crossing with a statistic that does not assume constant variance.
        conditional: Condition each pair on all other channels.
        min_effect: `absent` means that any effect is smaller than this strength.
        keep_strays: Take short runs of far readings as data, not as missing.

    Examples:
        >>> import numpy as np
        >>> from streamgc import SequentialTest, State
        >>> x = np.random.default_rng(0).standard_normal((1000, 2))
        >>> x[2:, 1] += 0.8 * x[:-2, 0]  # The valve moves the flow two samples later.
        >>> test = SequentialTest(["valve", "flow"], order=2)
        >>> for block in np.split(x, 10):
        ...     transitions = test.update(block)
        >>> State(test.state[0, 1]).label
        'causal'
    """

    _frames: "FrameFeed | None" = None
    _worded: tuple[object, Mapping[tuple[int, int], str]] = (None, {})

    def __init__(
        self,
        channels: Sequence[str],
        order: int = 5,
        alpha: float = 0.05,
        memory: float | None = None,
        hop: int = 16,
        *,
        guard: bool = True,
        conditional: bool = False,
        min_effect: float = 0.01,
        keep_strays: bool = False,
    ) -> None:
        self._settings = check_settings(order, alpha, memory, hop, guard, min_effect, keep_strays)
        self._conditional = check_flag("conditional", conditional)
        if len(names := check_names(channels)) == 1:
            raise InputError(
                f"at least 2 channels are needed to form a pair; got {names[0]!r} alone"
            )
        self._allocate(names)

    def _allocate(self, names: tuple[str, ...], parts: int = 1) -> None:
        """`parts` is the columns that a channel takes in the intake: 2 if it is complex."""
        if parts == 2 and self._conditional:
            raise InputError(
                "the conditional test cannot take complex signals; the pairwise one can"
            )
        count = len(names)
        kind = ConditionalModel if self._conditional else (PairwiseModel, ComplexModel)[parts - 1]
        check_room(kind.bytes_needed(count, self._settings), count, self._settings.order)
        self._model: Any = kind(count, self._settings)
        self._names, self._parts = names, parts
        self._intake = new_intake(count * parts, self._settings)
        self._pairs = new_pairs(count)
        self._log = np.zeros(count * count + 1024, TRANSITION)

    def update(self, block: ArrayLike) -> list[Transition]:
        """Take (samples, K) values, or one sample. NaN and infinity mean missing.

        The columns of a pandas or polars frame, a Series or a dict are matched by name.
        """
        if not isinstance(block, np.ndarray | list | tuple):
            from streamgc.ingest.frames import FrameFeed

            self._frames = self._frames or FrameFeed()
            if (parts := self._frames.blocks(block, self._names)) is not None:
                transitions = []
                for part in parts:
                    if part.gap:
                        self.mark_gap()
                    transitions += self.update(part.values)
                return transitions
        values = self._as_block(block)
        return self._advance(values) if len(values) else []

    def decide(self) -> list[Transition]:
        """Look now at any samples since the last look, as at the end of a recording."""
        if self._intake.clock["looked"][0] == self.samples:
            return []
        return self._advance(np.empty((0, len(self._intake.channels))))

    def mark_gap(self) -> None:
        """Let no lag span this point."""
        self._intake.channels["run"] = 0

    def add_channels(self, names: Sequence[str]) -> None:
        """Append channels, missing until now.

        Other pairs keep their past, unless they are conditional: a new condition is a new question.
        """
        before, model = self._arrays(), self._model
        self._allocate(check_names(names, self._names), self._parts)
        for name, array in self._arrays().items():
            if name not in model.memory:
                array[tuple(map(slice, before[name].shape))] = before[name]
        self._model.inherit(model)

    def remove_channels(self, names: Sequence[str]) -> None:
        """Drop channels and free their memory. The others close up, in the same order.

        Other pairs keep their past, unless they were conditional on a channel that is dropped.
        """
        check_ordered("names", names)
        kept = np.delete(np.arange(len(self._names)), [self._index(name) for name in names])
        smaller = self._blank(tuple(self._names[i] for i in kept), self._parts)
        smaller._model.inherit_some(self._model, kept)
        old, new = self._intake, smaller._intake
        columns = (kept[:, None] * self._parts + np.arange(self._parts)).ravel()
        new.clock[:], new.channels[:] = old.clock, old.channels[columns]
        for rows, fewer in zip(old[2:], new[2:], strict=True):
            fewer[:, : len(columns)] = rows[:, columns]
        for name, before in self._reported()._asdict().items():
            getattr(smaller._pairs, name)[:, : len(kept)] = before[np.ix_(kept, kept)]
        vars(self).update(vars(smaller))

    def reset_channel(self, channel: str | int) -> None:
        """Forget one channel's past, as when its column is given to another signal."""
        i, intake = self._index(channel), self._intake
        its = slice(i * self._parts, (i + 1) * self._parts)
        intake.channels[its] = 0
        intake.channels["restart"][its] = SPOILT
        intake.values[:, its] = intake.as_target[:, its] = intake.as_source[:, its] = 0
        intake.recent[:, its] = intake.means[:, its] = np.nan
        for array in self._reported():
            array[i] = array[:, i] = 0

    @property
    def channels(self) -> tuple[str, ...]:
        """The channels' names."""
        return self._names

    @property
    def samples(self) -> int:
        """How many samples have been taken."""
        return int(self._intake.clock["samples"][0])

    @property
    def state(self) -> Ints:
        """Each pair's `State`; the diagonal is 0."""
        return self._matrix(self._pairs.state).astype(np.int64)

    @property
    def statistic(self) -> Floats:
        """T; 0 where the pair is untestable or has too few rows."""
        return self._matrix(self._reported().statistic)

    @property
    def strength(self) -> Floats:
        """The Granger index ln(SSE_restricted / SSE_full), capped at about 23."""
        return np.log1p(self._matrix(self._reported().gain))

    @property
    def upper(self) -> Floats:
        """The threshold that T must pass for `causal`; 0 before the first look."""
        return self._matrix(self._reported().upper * (1 + self._pairs.caution))

    @property
    def lower(self) -> Floats:
        """The threshold that T must be under for `absent`; 0 while that is out of reach."""
        return self._matrix(self._reported().lower)

    @property
    def reasons(self) -> dict[tuple[int, int], str]:
        """Why each untestable pair is so, by (source, target)."""
        # Wording them takes a second where 300 channels are missing, and they seldom change.
        untestable = self.state == State.UNTESTABLE
        faults = self._names, untestable.tobytes(), self._pairs.fault.tobytes()
        if faults != self._worded[0]:
            pairs = np.argwhere(untestable).tolist()
            words = {(i, j): self._reason(int(self._pairs.fault[j, i]), i, j) for i, j in pairs}
            self._worded = faults, words
        return dict(self._worded[1])

    @property
    def strays(self) -> dict[str, int]:
        """How many stray readings each channel has had. They were taken as missing."""
        counts = self._intake.channels["strays"].reshape(-1, self._parts).max(axis=1)
        return dict(zip(self._names, counts.tolist(), strict=True))

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        """What in the settings or the data limits the decisions."""
        return tuple(warning.in_python() for warning in self.diagnose())

    def diagnose(self) -> tuple[Diagnostic, ...]:
        """`warnings`, with their advice spelt as the command line's flags."""
        return diagnose(self._names, self._settings, self._model.terms, self._intake, self._pairs)

    def coefficients(self, source: str | int, target: str | int) -> NDArray[Any]:
        """(2 order + 1,): the constant, the target's lags 1..order, then the source's.

        They are in the data's units. A conditional test gives these terms of its larger model.
        """
        i, j = self._index(source), self._index(target)
        if i == j:
            raise InputError(f"source and target are both {self._names[i]!r}; name two channels")
        gram, moment, owners = self._model.normal_equations(i, j)
        if not (np.isfinite(gram).all() and np.isfinite(moment).all()):
            return np.zeros(2 * self._settings.order + 1)
        size = np.sqrt(np.where(np.diag(gram).real > 0, np.diag(gram).real, 1.0))
        cutoff = COLLINEAR_UNCENTRED / 100
        fit = np.linalg.lstsq(gram / np.outer(size, size), moment / size, cutoff)[0] / size
        level, unit = self._intake.channels["level"], self._intake.channels["unit"]
        if self._parts == 2:
            level, unit = level[::2] + 1j * level[1::2], self._model.units
        unit = np.where(unit > 0, unit, 1.0)
        slopes = fit[1:] * unit[j] / unit[owners]
        constant = level[j] + fit[0] * unit[j] - slopes @ level[owners]
        return np.r_[constant, slopes[: 2 * self._settings.order]]

    def get_state(self) -> Saved:
        """Everything learnt, for `set_state`."""
        unused = self._model.unused
        arrays = {name: a.copy() for name, a in self._arrays().items() if name not in unused}
        return {"channels": list(self._names), "settings": self._describe(), "arrays": arrays}

    def set_state(self, saved: Saved) -> None:
        """Carry on from `get_state` of a test with the same settings, with its channels.

        A state that is refused leaves this test as it was.
        """
        if not (
            isinstance(saved, Mapping)
            and saved.keys() >= {"settings", "channels", "arrays"}
            and isinstance(saved["settings"], str)
            and isinstance(saved["arrays"], Mapping)
        ):
            raise InputError("the saved test is damaged, or is not what get_state gives")
        if saved["settings"] != self._describe():
            raise InputError(
                f"the saved test has {saved['settings']}, but this one has {self._describe()}"
            )
        parts = 2 if "complex_units" in saved["arrays"] else 1
        restored = self._blank(check_names(saved["channels"]), parts)
        restore(restored._arrays(), restored._model, self._settings, saved["arrays"])
        vars(self).update(vars(restored))

    def _blank(self, names: tuple[str, ...], parts: int) -> "SequentialTest":
        """A test with these settings that has seen nothing."""
        test = SequentialTest.__new__(SequentialTest)
        test._settings, test._conditional = self._settings, self._conditional
        test._allocate(names, parts)
        return test

    def __reduce__(self) -> tuple[Any, ...]:
        """The arrays are aligned views of one another, which plain pickling would copy apart."""
        return _restored, (self._settings, self._conditional, self.get_state())

    def __repr__(self) -> str:
        state = self.state[~np.eye(len(self._names), dtype=bool)]
        counts = ", ".join(f"{np.sum(state == kind)} {kind.label}" for kind in State)
        return (
            f"<SequentialTest of {len(self._names)} channels, {self._describe()}; "
            f"after {self.samples:,} samples: {counts}>"
        )

    def _describe(self) -> str:
        shown = self._settings._asdict() | {"conditional": self._conditional}
        del shown["decay"], shown["keep_strays"]  # A test may carry on with or without strays.
        return ", ".join(f"{name}={value}" for name, value in shown.items())

    def _reported(self) -> Pairs:
        """`_pairs`, with those that the last look had no need to measure."""
        self._model.report(self._intake, self._pairs)
        return self._pairs

    def _arrays(self) -> dict[str, NDArray[Any]]:
        """Views of all that changes with the data, as plain numeric arrays."""
        arrays = dict(self._model.memory)
        for name, array in (self._intake._asdict() | self._reported()._asdict()).items():
            fields = array.dtype.names
            arrays |= {f"{name}_{key}": array[key] for key in fields} if fields else {name: array}
        return arrays

    def _advance(self, values: Floats) -> list[Transition]:
        transitions: list[Transition] = []
        start = 0
        while True:
            start, logged = self._model.advance(self._intake, self._pairs, values, start, self._log)
            for sample, i, j, state, fault, statistic, gain in self._log[:logged].tolist():
                why = self._reason(fault, i, j) if fault else None
                transitions.append(
                    Transition(sample, i, j, State(state), statistic, math.log1p(gain), why)
                )
            if self._intake.clock["reviewing"][0]:
                review(self._model, self._intake, self._pairs, self._settings.order)
            elif start == len(values):
                return transitions

    def _as_block(self, block: ArrayLike) -> Floats:
        """The block's columns for the intake. A first block that is complex makes the test so."""
        values = check_block(block, len(self._names))
        if np.iscomplexobj(values) and self._parts == 1:
            if self.samples:
                raise InputError(
                    "this block is complex, but the test began on real values; start a new test, "
                    "and make its first block complex"
                )
            self._allocate(self._names, 2)
        if self._parts == 2:
            return np.where(np.isfinite(values), values, complex(np.nan, np.nan)).view(np.float64)
        # Kernels only read it, but a read-only or misaligned array would be compiled for afresh.
        return values if values.flags.behaved else values.copy()

    def _matrix(self, by_target: NDArray[Any]) -> NDArray[Any]:
        matrix = by_target[:, : len(self._names)].T.copy()
        np.fill_diagonal(matrix, 0)
        return matrix

    def _reason(self, fault: int, source: int, target: int) -> str:
        return reason(fault, self._names[source], self._names[target], self._settings.order)

    def _index(self, channel: str | int) -> int:
        if isinstance(channel, str) and channel in self._names:
            return self._names.index(channel)
        if is_whole(channel) and 0 <= int(channel) < len(self._names):
            return int(channel)
        raise InputError(f"there is no channel {channel!r}; there are {', '.join(self._names)}")


def _restored(settings: Settings, conditional: bool, saved: Saved) -> SequentialTest:
    test = SequentialTest.__new__(SequentialTest)
    test._settings, test._conditional = settings, conditional
    test.set_state(saved)
    return test
