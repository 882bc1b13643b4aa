"""
Iterative refinement of an ill-conditioned least-squares solution.

Residuals and the gradient X'Wr are computed as unevaluated sums of two doubles, so the extra
precision is there on every platform, whatever its ``longdouble``.
"""

from __future__ import annotations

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


def _residual_and_gradient(
    x: Array, y: Array, weights: Array | None, params: Array, params_low: Array
) -> tuple[Array, Array]:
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
    highs, lows = np.array(gradients).transpose(1, 0, 2)
    return resid, _sum(highs, lows, axis=0)[0]


def refine(
    x: Array, y: Array, weights: Array | None, params: Array, root: Array, condition: float
) -> tuple[Array, Array]:
    """Correct ``params`` through the semi-normal equations; return them and their residuals."""
    low = np.zeros_like(params)
    shrinkage = min(1.0, condition**2 * EPS)  # a cautious bound on each step's leftover error
    for _ in range(MAX_STEPS):
        resid, gradient = _residual_and_gradient(x, y, weights, params, low)
        step = root @ (root.T @ gradient)
        params, low = _add(params, low + step)
        if np.all(shrinkage * np.abs(step) <= EPS * np.abs(params)):
            break
    return params, resid - x @ step
