"""
Iterative refinement of an ill-conditioned least-squares solution.

Residuals and the gradient X'Wr are computed as unevaluated sums of two doubles, so the extra
precision is there on every platform, whatever its ``longdouble``.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from sm_hetero.linalg.qr import EPS, Array, row_blocks

MAX_STEPS = 8
_SPLITTER = 2.0**27 + 1


def _halves(values: Array) -> tuple[Array, Array]:
    """Split into two 26-bit parts, whose products are exact (Dekker)."""
    scaled = _SPLITTER * values
    high = scaled - (scaled - values)
    return high, values - high


def _product(a: Array, a_halves: tuple[Array, Array], b: Array) -> tuple[Array, Array]:
    """Return the rounded product and its rounding error."""
    (a_high, a_low), (b_high, b_low) = a_halves, _halves(b)
    product = a * b
    return product, ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low


def _add(a: Array, b: Array) -> tuple[Array, Array]:
    """Return the rounded sum and its rounding error (Knuth)."""
    total = a + b
    b_part = total - a
    return total, (a - (total - b_part)) + (b - b_part)


def _sum(terms: Array, errors: Array, axis: int) -> tuple[Array, Array]:
    """Sum in doubled precision: the terms' leading bits lie on one grid, so they add exactly."""
    bound = np.abs(terms).max(axis=axis, keepdims=True) * (terms.shape[axis] + 2)
    grid = np.ldexp(1.0, np.frexp(bound)[1])
    leading = (grid + terms) - grid
    return _add(leading.sum(axis=axis), ((terms - leading) + errors).sum(axis=axis))


def gradient_parts(
    x: Array, y: Array, weights: Array | None, params: Array, params_low: Array
) -> tuple[Array, Array]:
    """Return the residuals, and X'Wr as two rows: its rounded value and the rest."""
    resid = np.empty(len(y))
    gradients = []
    for rows in row_blocks(len(y), 6 * x.shape[1]):
        block = x[rows]
        halves = _halves(block)
        fitted, fitted_low = _sum(*_product(block, halves, params), axis=1)
        high, low = _add(y[rows], -fitted)
        high, low = _add(high, low - fitted_low - block @ params_low)
        resid[rows] = high
        if weights is not None:
            high, error = _product(high, _halves(high), weights[rows])
            low = error + low * weights[rows]
        total, total_low = _sum(*_product(block, halves, high[:, None]), axis=0)
        gradients.append((total, total_low + low @ block))
    return resid, add_parts(gradients)


def add_parts(pairs: Any) -> Array:
    """Add up gradients that are each a rounded value and the rest, to one such pair."""
    highs, lows = np.array(pairs).transpose(1, 0, 2)
    return np.array(_sum(highs, lows, axis=0))


def corrected(
    gradient: Callable[[Array, Array], Array], params: Array, root: Array, condition: float
) -> tuple[Array, Array]:
    """Correct ``params`` through the semi-normal equations; return them and the last step."""
    low = np.zeros_like(params)
    shrinkage = min(1.0, condition**2 * EPS)  # a cautious bound on each step's leftover error
    for _ in range(MAX_STEPS):
        step = root @ (root.T @ gradient(params, low)[0])
        params, low = _add(params, low + step)
        if np.all(shrinkage * np.abs(step) <= EPS * np.abs(params)):
            break
    return params, step


def refine(
    x: Array, y: Array, weights: Array | None, params: Array, root: Array, condition: float
) -> tuple[Array, Array]:
    """Return the corrected ``params``, and their residuals."""
    resid = np.empty(0)

    def gradient(high: Array, low: Array) -> Array:
        nonlocal resid
        resid, parts = gradient_parts(x, y, weights, high, low)
        return parts

    params, step = corrected(gradient, params, root, condition)
    return params, resid - x @ step
