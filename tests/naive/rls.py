"""Slow, obvious references for the sequential test."""

import numpy as np


def regression(x, source, target, order, given=()):
    """Columns (1, target lags, lags of `given`, source lags), and the target."""
    channels = (target, *given, source)
    lags = [x[order - k : len(x) - k, i] for i in channels for k in range(1, order + 1)]
    return np.column_stack([np.ones(len(x) - order), *lags]), x[order:, target]


def rls_coefficients(x, source, target, order, decay=1.0):
    """Equations 21 and 24-26 of Devendra, Chopra and Appaiah, a sample at a time."""
    design, outcome = regression(x, source, target, order)
    weights, inverse = np.zeros(design.shape[1]), 1e7 * np.eye(design.shape[1])
    for row, value in zip(design, outcome, strict=True):
        gain = inverse @ row / (decay + row @ inverse @ row)
        weights = weights + gain * (value - weights @ row)
        inverse = (inverse - np.outer(gain, row @ inverse)) / decay
    return weights


def residuals(design, outcome):
    return outcome - design @ np.linalg.lstsq(design, outcome)[0]


def statistic(x, source, target, order, decay=1.0, given=()):
    """T by weighted least squares over the complete rows; doubled for complex signals."""
    design, outcome = regression(x - np.nanmedian(x.real, axis=0), source, target, order, given)
    complete = np.isfinite(design).all(axis=1) & np.isfinite(outcome)
    weights = (decay ** np.arange(len(outcome))[::-1])[complete]
    root = np.sqrt(weights)
    design, outcome = design[complete] * root[:, None], outcome[complete] * root
    full = np.sum(abs(residuals(design, outcome)) ** 2)
    restricted = np.sum(abs(residuals(design[:, :-order], outcome)) ** 2)
    rows = weights.sum() ** 2 / np.sum(weights**2)
    return (1 + np.iscomplexobj(x)) * (rows - design.shape[1]) * (restricted / full - 1)


def guard_score(x, source, target, order, hop, decay=1.0):
    """s' V^-1 s, with each hop's residuals e taken from the own-past fit at that hop's end."""
    design, outcome = regression(x, source, target, order)
    own, lags = design[:, :-order], design[:, -order:]
    root = np.sqrt(decay ** np.arange(len(outcome))[::-1])[:, None]
    errors = np.zeros_like(root)
    for end in range(hop - order, len(outcome) + 1, hop):
        fit = residuals((own * root)[:end], (outcome[:, None] * root)[:end])
        errors[max(0, end - hop) : end] = fit[-hop:]
    terms = errors * residuals(own * root, lags * root)
    total = terms.sum(axis=0)
    return total @ np.linalg.solve(terms.T @ terms, total)
