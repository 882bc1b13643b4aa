"""Tests for unequal variance that regress the size of the residuals on covariates."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from sm_hetero.diagnostics.view import View, view_of
from sm_hetero.errors import EstimationError, check_option, listing
from sm_hetero.inference.hypothesis_test import HypothesisTest, chi2_test, with_f_form
from sm_hetero.linalg.qr import Array, r_of_blocks, row_blocks
from sm_hetero.linalg.solve import residual_ss

MAX_WHITE_COLUMNS = 2_000
_VARIANTS = {
    "koenker": "Koenker's studentized variant",
    "original": "original variant, for normal errors",
    "frees": "Frees' variant, for normal errors",
}


def _auxiliary_test(
    name: str,
    subject: str,
    size: Array,
    columns: Callable[[slice], Array],
    width: int,
    note: str,
    error_variance: float | None = None,
) -> HypothesisTest:
    """Regress ``size`` on a constant and columns that are built a block of rows at a time."""
    nobs = len(size)

    def block(rows: slice) -> Array:
        joined = np.ones((rows.stop - rows.start, width + 2), order="F")
        joined[:, 1:-1], joined[:, -1] = columns(rows), size[rows]
        return joined

    r = r_of_blocks(map(block, row_blocks(nobs, width + 2)))
    total, (unexplained, rank) = float(r[1:, -1] @ r[1:, -1]), residual_ss(r)
    if rank < 2:
        raise EstimationError(f"{name} needs a covariate that varies. Name one with on=.")
    if rank >= nobs:
        raise EstimationError(f"{name} has {rank} columns for {nobs} rows. Use fewer covariates.")
    if total <= 1e-24 * float(size @ size):
        raise EstimationError(f"{name} is undefined: all residuals have the same size.")
    explained = max(total - unexplained, 0.0)
    statistic = explained / (total / nobs if error_variance is None else error_variance)
    test = chi2_test(name, f"the variance does not depend on {subject}", statistic, rank - 1, note)
    fvalue = explained / (rank - 1) / (unexplained / (nobs - rank)) if unexplained else np.inf
    return with_f_form(test, fvalue, (rank - 1, nobs - rank))


def _test_on(
    view: View, name: str, size: Array, on: Any, error_variance: float | None = None
) -> HypothesisTest:
    z, names = view.columns(on, "on")
    subject = listing(names, quote=False).replace("_fitted", "the fitted values")
    note = view.caution(names)
    return _auxiliary_test(name, subject, size, z.__getitem__, z.shape[1], note, error_variance)


def breusch_pagan(res: Any, on: Any = None, variant: str = "koenker") -> HypothesisTest:
    """
    Test whether the variance depends on some covariates.

    The squared residuals, whitened if the fit is weighted, are regressed on a constant and the
    covariates. The degrees of freedom come from their rank.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'.
    on : str, list of str or array_like, optional
        A right-hand-side formula, names or values. Any column of the data may be named, and
        ``_fitted`` is the fitted mean. By default, the regressors.
    variant : {"koenker", "original", "frees"}
        Koenker's n R² does not need normal errors. The other two do, and scale the squared
        residuals by SSR/n and by SSR/(n − p).

    Returns
    -------
    HypothesisTest

    Examples
    --------
    >>> import sm_hetero as smh
    >>> smh.ols("Y ~ X1+X2+X3", smh.datasets.education()).fit().breusch_pagan()
    Breusch-Pagan test (Koenker's studentized variant)
      null: the variance does not depend on X1, X2 and X3
      chi2 = 15.59, df = 3, p = 0.001
      F = 6.947, df = (3, 46), p = 5.9e-04
    """
    check_option("variant", variant, _VARIANTS)
    view = view_of(res)
    squares = view.fit.wresid**2
    scale = {"koenker": None, "original": squares.mean(), "frees": view.fit.scale}[variant]
    name = f"Breusch-Pagan test ({_VARIANTS[variant]})"
    return _test_on(view, name, squares, on, None if scale is None else 2 * scale**2)


def glejser(res: Any, on: Any = None) -> HypothesisTest:
    """
    Test whether the absolute residuals depend on some covariates.

    The statistic is n R² of that regression. It assumes errors that are symmetric.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'.
    on : str, list of str or array_like, optional
        As for :func:`breusch_pagan`.

    Returns
    -------
    HypothesisTest

    Examples
    --------
    >>> import sm_hetero as smh
    >>> smh.ols("Y ~ X1+X2+X3", smh.datasets.education()).fit().glejser(on="X1").df
    1
    """
    view = view_of(res)
    return _test_on(view, "Glejser test (absolute residuals)", np.abs(view.fit.wresid), on)


def white(res: Any, interactions: bool = True) -> HypothesisTest:
    """
    Test whether the variance depends on the regressors, their squares and their products.

    The regressors are centred and scaled first, and columns that depend on others, such as the
    square of a dummy, do not count.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'.
    interactions : bool
        Whether to include the products. The test refuses more than 2,000 columns, or as many
        as there are rows.

    Returns
    -------
    HypothesisTest

    Examples
    --------
    >>> import sm_hetero as smh
    >>> res = smh.ols("Y ~ X1+X2+X3", smh.datasets.education()).fit()
    >>> res.white().df, res.white(interactions=False).df
    (9, 6)
    """
    view = view_of(res)
    x, names = view.regressors()
    first, second = _white_pairs(x, interactions)
    nobs, width = len(x), x.shape[1] + len(first)
    if width > min(MAX_WHITE_COLUMNS, nobs - 2):
        remedy = "white(res, interactions=False)" if interactions else "breusch_pagan(res)"
        raise EstimationError(
            f"White's test would need {width:,} auxiliary columns; the most it can take with "
            f"{nobs:,} rows is {min(MAX_WHITE_COLUMNS, nobs - 2):,}. Use {remedy}."
        )
    centre, spread = x.mean(axis=0), np.ptp(x, axis=0)
    spread[spread == 0] = np.inf

    def columns(rows: slice) -> Array:
        z = (x[rows] - centre) / spread
        return np.hstack([z, z[:, first] * z[:, second]])

    kinds = "squares and products" if interactions else "squares"
    subject = f"the regressors or their {kinds}"
    name, size = f"White's test (with {kinds})", view.fit.wresid**2
    return _auxiliary_test(name, subject, size, columns, width, view.caution(names))


def _white_pairs(x: Array, interactions: bool) -> tuple[Array, Array]:
    """Return the pairs of columns to multiply, less those that are plainly redundant."""
    width = x.shape[1]
    wanted = ~np.tri(width, k=-1, dtype=bool) if interactions else np.eye(width, dtype=bool)
    low, high = x.min(axis=0), x.max(axis=0)
    binary = np.flatnonzero(
        [((c == a) | (c == b)).all() for c, a, b in zip(x.T, low, high, strict=True)]
    )
    wanted[binary, binary] = False
    ones = (x[:, binary] == high[binary]).astype(np.float32)
    wanted[np.ix_(binary, binary)] &= ones.T @ ones > 0  # levels of one factor never meet
    first, second = np.nonzero(wanted)
    return first, second
