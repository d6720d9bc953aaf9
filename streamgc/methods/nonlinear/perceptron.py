"""A network of one tanh layer, trained in batch by SuperSAB (Tollenaere 1990)."""

import numpy as np
from numpy.typing import NDArray

from streamgc.stats.arrays import Floats
from streamgc.stats.jit import kernel

Singles = NDArray[np.float32]

_FIRST_RATE, _FASTER, _SLOWER, _TOP_RATE, _MOMENTUM = 0.001, 1.2, 0.5, 10.0, 0.8
_CHECK_EVERY = 25
_CONVERGED = 1.0
"""Training stops when the epochs between two checks gain less than this many rows' error, which
is what one more weight would gain on noise."""

# (945 a + 105 a^3 + a^5) / (945 + 420 a^2 + 15 a^4) is within 0.0014 of tanh, is 1 at _EDGE, and
# unlike tanh it vectorises. Single constants keep the arithmetic eight lanes wide.
_ZERO, _ONE, _EDGE, _C15, _C105, _C420, _C945 = np.array(
    [0, 1, 3.6467, 15, 105, 420, 945], dtype=np.float32
)


def first_weights(inputs: int, hidden: int, rng: np.random.Generator) -> Floats:
    """(hidden + 1, inputs + 2). A unit's row holds its input weights, bias and output weight.

    The last row holds only the output's bias, in its first place.
    """
    weights = rng.standard_normal((hidden + 1, inputs + 2))
    weights[:, :inputs] /= np.sqrt(inputs)
    weights[:, -1] *= 0.1
    weights[-1] = 0.0
    return weights


def unexplained(inputs: Floats, target: Floats, weights: Floats, epochs: int) -> Floats:
    """Train from `weights` on `inputs` (m, n); return `target` (n,) less the best prediction."""
    errors = np.empty((2, len(target)), dtype=np.float32)
    _train(
        np.ascontiguousarray(inputs, dtype=np.float32),
        target.astype(np.float32),
        weights.copy(),
        epochs,
        errors,
    )
    return errors[1].astype(np.float64)


@kernel
def _train(inputs: Singles, target: Singles, weights: Floats, epochs: int, errors: Singles) -> None:
    """Leave the errors of the best epoch in `errors[1]`."""
    units, width = weights.shape
    rows = len(target)
    activity = np.empty((units - 1, rows), dtype=np.float32)
    error, kept = errors[0], errors[1]
    slope, last_slope = np.zeros((units, width)), np.zeros((units, width))
    step, rate = np.zeros((units, width)), np.full((units, width), _FIRST_RATE)
    best = checked = np.inf
    for epoch in range(epochs + 1):
        loss = _forward(inputs, target, weights, activity, error)
        if loss < best:
            best = loss
            for t in range(rows):
                kept[t] = error[t]
        if epoch % _CHECK_EVERY == 0 and epoch > _CHECK_EVERY:
            if (checked - best) * rows <= _CONVERGED * best:
                break
            checked = best
        _backward(inputs, weights, activity, error, slope)
        for h in range(units):
            for i in range(width):
                if slope[h, i] * last_slope[h, i] < 0:  # Overshot: go back, and slow down.
                    weights[h, i] -= step[h, i]
                    rate[h, i] *= _SLOWER
                    step[h, i] = last_slope[h, i] = 0.0
                    continue
                rate[h, i] = min(rate[h, i] * _FASTER, _TOP_RATE)
                step[h, i] = _MOMENTUM * step[h, i] + rate[h, i] * slope[h, i]
                weights[h, i] += step[h, i]
                last_slope[h, i] = slope[h, i]


@kernel
def _forward(
    inputs: Singles, target: Singles, weights: Floats, activity: Singles, error: Singles
) -> float:
    """Fill `activity` (hidden, n) and `error` (n,), and return the sum of squared errors."""
    taps, rows = inputs.shape
    offset = np.float32(weights[len(activity), 0])
    for t in range(rows):
        error[t] = target[t] - offset
    for h in range(len(activity)):
        bias, out = np.float32(weights[h, taps]), np.float32(weights[h, taps + 1])
        weight = np.float32(weights[h, 0])
        for t in range(rows):
            activity[h, t] = bias + weight * inputs[0, t]
        for i in range(1, taps):
            weight = np.float32(weights[h, i])
            for t in range(rows):
                activity[h, t] += weight * inputs[i, t]
        for t in range(rows):
            a = activity[h, t]
            a = a if a < _EDGE else _EDGE
            a = a if a > -_EDGE else -_EDGE
            s = a * a
            a = a * (_C945 + s * (_C105 + s)) / (_C945 + s * (_C420 + _C15 * s))
            activity[h, t] = a
            error[t] -= out * a
    loss = _ZERO
    for t in range(rows):
        loss += error[t] * error[t]
    return float(loss)


@kernel
def _backward(
    inputs: Singles, weights: Floats, activity: Singles, error: Singles, slope: Floats
) -> None:
    """Fill `slope` with minus the gradient of half the mean squared error. Spoils `activity`."""
    taps, rows = inputs.shape
    total = _ZERO
    for t in range(rows):
        total += error[t]
    slope[len(activity), 0] = total / rows
    for h in range(len(activity)):
        outer = total = _ZERO
        for t in range(rows):
            a = activity[h, t]
            delta = error[t] * (_ONE - a * a)
            outer += error[t] * a
            total += delta
            activity[h, t] = delta
        gain = weights[h, taps + 1] / rows
        slope[h, taps], slope[h, taps + 1] = gain * total, outer / rows
        for i in range(taps):
            total = _ZERO
            for t in range(rows):
                total += activity[h, t] * inputs[i, t]
            slope[h, i] = gain * total
