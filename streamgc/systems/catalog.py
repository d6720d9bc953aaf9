"""The systems by name."""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamgc.arguments import is_whole
from streamgc.errors import InputError
from streamgc.systems import (
    plant,
    restricted_var,
    sequential,
    sparse_var,
    surrogate_pairs,
    switching,
    unknown_lags,
)
from streamgc.systems.simulation import Simulation


@dataclass(frozen=True)
class System:
    """`process(rng, **options)` yields consecutive parts of one realisation, without end."""

    process: Callable[..., Iterator[Simulation]]

    @property
    def options(self) -> list[str]:
        return list(inspect.signature(self.process).parameters)[1:]

    @property
    def description(self) -> str:
        summary = (self.process.__doc__ or "").partition("\n")[0]
        return summary + (f" Options: {', '.join(self.options)}." if self.options else "")


SYSTEMS = {
    "plant": System(plant.plant),
    "switching": System(switching.switching),
    "sequential": System(sequential.sequential),
    "s1": System(restricted_var.s1),
    "s2": System(restricted_var.s2),
    "s3": System(restricted_var.s3),
    "s4": System(restricted_var.s4),
    "bc": System(surrogate_pairs.bc),
    "bct": System(surrogate_pairs.bct),
    "ar1": System(surrogate_pairs.ar1),
    "ar2": System(surrogate_pairs.ar2),
    "ar3": System(surrogate_pairs.ar3),
    "ar4": System(surrogate_pairs.ar4),
    "nar1": System(surrogate_pairs.nar1),
    "nar2": System(surrogate_pairs.nar2),
    "sparse-var": System(sparse_var.sparse_var),
    "unknown-lags": System(unknown_lags.unknown_lags),
}


def stream(name: str, *, seed: int = 0, **options: Any) -> Iterator[Simulation]:
    """One endless realisation, a few hundred samples at a time."""
    if not isinstance(name, str) or (system := SYSTEMS.get(name.lower())) is None:
        raise InputError(f"There is no system '{name}'. Choose from: {', '.join(SYSTEMS)}.")
    if unknown := [key for key in options if key not in system.options]:
        takes = (
            f"Its options are: {', '.join(system.options)}." if system.options else "It has none."
        )
        raise InputError(f"The system {name} has no option '{unknown[0]}'. {takes}")
    try:
        parts = system.process(np.random.default_rng(seed), **options)
        yield next(parts)
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"The system {name} cannot take {options}, seed {seed}: {error}"
        ) from error
    yield from parts


def simulate(name: str, samples: int, *, seed: int = 0, **options: Any) -> Simulation:
    """The first `samples` of `stream`.

    Examples:
        >>> run = simulate("switching", 1000)
        >>> run.data.shape, run.channels[:2]
        ((1000, 6), ('valve', 'flow'))
    """
    if not is_whole(samples):
        raise InputError(f"samples must be a whole number, not {samples!r}.")
    if samples < 1:
        raise InputError(f"A simulation needs at least 1 sample, not {samples}.")
    schedule: list[tuple[int, np.ndarray]] = []
    done = 0
    for part in stream(name, seed=seed, **options):
        if not schedule:
            try:
                data = np.empty((samples, len(part.channels)))
            except (MemoryError, ValueError) as error:
                raise InputError(
                    f"{samples:,} samples do not fit in memory. Take them in parts from `stream`."
                ) from error
        if not schedule or not np.array_equal(part.links, schedule[-1][1]):
            schedule.append((done, part.links))
        data[done : done + len(part.data)] = part.data[: samples - done]
        if (done := done + len(part.data)) >= samples:
            break
    links = np.any([links for _, links in schedule], axis=0)
    return Simulation(data, part.channels, np.asarray(links), tuple(schedule))
