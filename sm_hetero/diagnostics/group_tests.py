"""Tests that split the rows: for equal variances, one regression, or lack of fit."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sm_hetero.design.columns import refuse_numbers_as_text
from sm_hetero.design.grouping import Grouping
from sm_hetero.diagnostics.view import View, view_of
from sm_hetero.errors import EstimationError, HeteroError, check_option, listing
from sm_hetero.inference.hypothesis_test import HypothesisTest, chi2_test, f_test, with_lower_tail
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.solve import separate_fits

_METHODS = {
    "brown-forsythe": "Brown-Forsythe test (deviations from group medians)",
    "levene": "Levene's test (deviations from group means)",
    "bartlett": "Bartlett's test (for normal errors)",
}
_ALTERNATIVES = ("increasing", "decreasing", "two-sided")


def _fit_apart(view: View, codes: Array, count: int) -> tuple[Array, Array]:
    sample = view.fit.sample
    return separate_fits(sample.x, sample.y, view.fit.weights, codes, count)


def goldfeld_quandt(
    res: Any,
    order_by: Any = None,
    groups: Any = None,
    split: float = 0.5,
    drop: float = 0,
    alternative: str = "increasing",
) -> HypothesisTest:
    """
    Compare the error variances of two separate regressions.

    The statistic is the second part's mean squared error over the first's.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'.
    order_by : str or array_like, optional
        What to sort the rows by; ties keep their order. By default they stay as they are.
    groups : str or array_like, optional
        Two groups to compare instead, in the sorted order of their labels.
    split : float or int
        Where to cut the sorted rows: a share below 1, or a number of rows.
    drop : float or int
        How many rows to leave out around the cut: a share below 1, or a number.
    alternative : {"increasing", "decreasing", "two-sided"}
        How the variance would change from the first part to the second.

    Returns
    -------
    HypothesisTest

    Examples
    --------
    >>> import sm_hetero as smh
    >>> smh.ols("Y ~ X1+X2+X3", smh.datasets.education()).fit().goldfeld_quandt("X1").df
    (21, 21)
    """
    check_option("alternative", alternative, _ALTERNATIVES)
    view = view_of(res)
    if groups is None:
        by, codes = _halves(view, order_by, split, drop)
        parts = f"low and high {by.replace('_fitted', 'fitted values')}"
    elif order_by is not None or (split, drop) != (0.5, 0):
        raise HeteroError("groups= sets the two parts, so leave out order_by, split and drop.")
    else:
        grouping = view.groups(groups)
        if len(grouping) != 2:
            raise HeteroError(
                f"Goldfeld-Quandt compares two groups, but {grouping.name} has {len(grouping)}. "
                "Use group_variance_test()."
            )
        by, codes = grouping.name, grouping.codes
        parts = f"{by} {listing(grouping.labels)}"
    ssr, df = (both[:2] for both in _fit_apart(view, codes, int(codes.max()) + 1))
    if df.min() < 1 or ssr[0] <= view.fit.solution.rounding_ss:
        raise EstimationError(
            f"A part has too few rows ({listing(np.bincount(codes)[:2].tolist())}) for a fit of "
            "its own, or is fitted exactly. Move the split, or drop fewer rows."
        )
    name, null = f"Goldfeld-Quandt test ({alternative})", f"the variance is the same for {parts}"
    test = f_test(name, null, ssr[1] / df[1] / (ssr[0] / df[0]), (df[1], df[0]), view.caution([by]))
    return (
        test if alternative == "increasing" else with_lower_tail(test, alternative == "two-sided")
    )


def _halves(view: View, order_by: Any, split: float, drop: float) -> tuple[str, Array]:
    """Code the sorted rows 0 for the first part, 1 for the second and 2 for those between."""
    if not all(map(pd.api.types.is_number, (split, drop))):
        raise HeteroError(f"split and drop must be numbers; got {split!r} and {drop!r}.")
    nobs = len(view.fit.sample)
    by, order = "row numbers", np.arange(nobs)
    if order_by is not None:
        by, values = view.column(order_by, "order_by")
        refuse_numbers_as_text(by, values)
        order = values.argsort(kind="stable").to_numpy()
    if split > 1:
        gap = drop if drop >= 1 else np.floor(drop * nobs)
        end, start = split - np.ceil(gap / 2), split + np.ceil(gap / 2 + 0.01) - 1
    else:
        gap = drop / nobs if drop >= 1 else drop
        end, start = (
            np.floor((split - gap / 2) * nobs),
            np.ceil((split + gap / 2) * nobs + 0.01) - 1,
        )
    if not (drop >= 0 and 0 < end <= start < nobs):
        raise HeteroError(f"split={split} with drop={drop} leaves one part of {nobs} rows empty.")
    codes = np.full(nobs, 2)
    codes[order[: int(end)]], codes[order[int(start) :]] = 0, 1
    return by, codes


def group_variance_test(res: Any, groups: Any, method: str = "brown-forsythe") -> HypothesisTest:
    """
    Test whether the residuals, whitened if the fit is weighted, vary equally in every group.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'.
    groups : str, list of str or array_like
        Any column of the data, several (their crossing), or the labels themselves.
    method : {"brown-forsythe", "levene", "bartlett"}
        The first is the most robust to errors that are not normal; the last needs normal ones.

    Returns
    -------
    HypothesisTest

    Examples
    --------
    >>> import sm_hetero as smh
    >>> smh.ols("Y ~ X1+X2+X3", smh.datasets.education()).fit().group_variance_test("Region").df
    (3, 46)
    """
    check_option("method", method, _METHODS)
    view = view_of(res)
    grouping, resid = view.groups(groups), view.fit.wresid
    sizes, count = grouping.sizes, len(grouping)
    name, null = _METHODS[method], f"the variance is the same in every group of {grouping.name}"
    note, df = view.caution(grouping.labels.names), len(resid) - count
    if method == "bartlett":
        squares = grouping.squares_within(resid)
        if (flat := squares <= view.fit.solution.rounding_ss).any():
            raise EstimationError(
                f"Bartlett's test needs residuals that vary in every group, and they do not in "
                f"{grouping.name_groups(flat)}. Merge it, or use method='brown-forsythe'."
            )
        gap = df * np.log(squares.sum() / df) - (sizes - 1) @ np.log(squares / (sizes - 1))
        correction = 1 + ((1 / (sizes - 1)).sum() - 1 / df) / (3 * (count - 1))
        return chi2_test(name, null, gap / correction, count - 1, note)
    centre = "mean" if method == "levene" else "median"
    distances = np.abs(resid - pd.Series(resid).groupby(grouping.codes).transform(centre).values)
    within = grouping.squares_within(distances).sum()
    if sizes.max() < 3 or within == 0:
        raise EstimationError(
            f"The groups of {grouping.name} are too small: each has under 3 rows."
        )
    between = sizes @ (grouping.total(distances) / sizes - distances.mean()) ** 2
    return f_test(name, null, between / (count - 1) / (within / df), (count - 1, df), note)


def _against_larger(view: View, name: str, null: str, ssr: float, df: int) -> HypothesisTest:
    """Return the F test of the fit against a larger model."""
    extra = view.fit.df_resid - df
    gain = max(view.fit.solution.ssr - ssr, 0.0)
    note = "It takes the estimated weights as known." if view.fit.weights_estimated else ""
    return f_test(name, null, gain / extra / (ssr / df) if ssr else np.inf, (extra, df), note)


def chow(res: Any, groups: Any) -> HypothesisTest:
    """
    Test whether one regression serves all groups, against a separate one for each.

    The test assumes equal variances, once weighted. If the groups' variances differ, run it on
    the fit of ``fgls(..., groups=...)``.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'.
    groups : str, list of str or array_like
        Any column of the data, several (their crossing), or the labels themselves.

    Returns
    -------
    HypothesisTest

    Examples
    --------
    >>> import sm_hetero as smh
    >>> smh.ols("Y ~ X1+X2+X3", smh.datasets.education()).fit().chow("Region").df
    (12, 34)
    """
    view = view_of(res)
    grouping = view.groups(groups)
    ssr, df = (part.sum() for part in _fit_apart(view, grouping.codes, len(grouping)))
    if not 0 < df < view.fit.df_resid:
        why = "are too small to fit apart" if df == 0 else "already have their own coefficients"
        raise EstimationError(f"There is nothing to test: the groups of {grouping.name} {why}.")
    null = f"every group of {grouping.name} has the same coefficients"
    return _against_larger(view, "Chow test", null, ssr, df)


def lack_of_fit(res: Any) -> HypothesisTest:
    """
    Test the form of the model against the pure error among rows with equal regressors.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'.

    Returns
    -------
    HypothesisTest

    Examples
    --------
    >>> import sm_hetero as smh
    >>> smh.ols("Y ~ Region", smh.datasets.education()).fit().lack_of_fit().df
    (2, 46)
    """
    view = view_of(res)
    sample = view.fit.sample
    codes = np.zeros(len(sample), dtype=np.int64)
    for column in sample.x.T:
        values, distinct = pd.factorize(column)
        codes = pd.factorize(codes * len(distinct) + values)[0]
    replicates = Grouping(codes, pd.RangeIndex(codes.max() + 1))
    df = len(sample) - len(replicates)
    if df == 0:
        raise EstimationError(
            "No two rows have the same regressors, so there is no pure error. Look for curvature "
            "with plot_residuals() instead."
        )
    if df >= view.fit.df_resid:
        raise EstimationError(
            "The model has a coefficient for each distinct row, so it cannot lack fit."
        )
    pure = replicates.squares_within(sample.y, view.fit.weights).sum()
    return _against_larger(view, "Lack-of-fit test", "the model's form is right", pure, df)
