"""Vector autoregressions driven by unit Gaussian noise."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from streamgc.systems.simulation import BURN_IN, Simulation, numbered

Array = NDArray[np.float64]


def from_terms(channels: int, terms: Mapping[tuple[int, int, int], float]) -> Array:
    """Coefficients `[source, target, lag - 1]` from `{(target, source, lag): value}`, from 1."""
    coefficients = np.zeros((channels, channels, max(lag for *_, lag in terms)))
    for (target, source, lag), value in terms.items():
        coefficients[source - 1, target - 1, lag - 1] = value
    return coefficients


def links_of(coefficients: Array) -> NDArray[np.bool_]:
    return np.asarray(coefficients.any(axis=2) & ~np.eye(len(coefficients), dtype=bool))


def spectral_radius(coefficients: Array) -> float:
    """Below 1 for a stationary process."""
    channels, _, order = coefficients.shape
    companion = np.eye(channels * order, k=-channels)
    companion[:channels] = coefficients.transpose(1, 2, 0).reshape(channels, -1)
    return float(np.abs(np.linalg.eigvals(companion)).max())


class Var:
    """Runs the recursion several samples a step, as one matrix on the past and the noise."""

    def __init__(self, coefficients: Array) -> None:
        channels, _, self.order = coefficients.shape
        self._stride = max(1, 128 // channels)
        oldest_first = coefficients[:, :, ::-1].transpose(2, 0, 1).reshape(-1, channels)
        past = len(oldest_first)
        # Column by column, each sample as a combination of the past and the noise so far.
        response = np.eye(past + self._stride * channels)
        for at in range(past, len(response), channels):
            response[:, at : at + channels] += response[:, at - past : at] @ oldest_first
        self._response = np.ascontiguousarray(response[:, past:])

    def run(self, past: Array, noise: Array) -> Array:
        """The samples that follow `past`, one for each row of `noise`."""
        padding = np.zeros((-len(noise) % self._stride, noise.shape[1]))
        values = np.concatenate([past[-self.order :], noise, padding])
        for at in range(self.order, len(values), self._stride):
            known = values[at - self.order : at + self._stride].ravel()
            values[at : at + self._stride] = (known @ self._response).reshape(self._stride, -1)
        return values[self.order : self.order + len(noise)]


def var_process(
    coefficients: Array, rng: np.random.Generator, channels: tuple[str, ...] = ()
) -> Iterator[Simulation]:
    var, links, width = Var(coefficients), links_of(coefficients), len(coefficients)
    rows = max(BURN_IN, var.order)
    values = var.run(np.zeros((var.order, width)), rng.standard_normal((rows, width)))
    while True:
        values = var.run(values, rng.standard_normal((rows, width)))
        yield Simulation(values, channels or numbered(width), links)
