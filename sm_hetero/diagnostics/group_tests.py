"""Tests that split the rows: for equal variances, one regression, or lack of fit."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import RegressionResults

from sm_hetero.arguments import checked
from sm_hetero.design.columns import crossed
from sm_hetero.design.grouping import Grouping
from sm_hetero.design.subjects import refuse_correlated
from sm_hetero.design.table import FITTED
from sm_hetero.design.time import Times
from sm_hetero.diagnostics.adapter import view_of
from sm_hetero.diagnostics.tied_residuals import (
    NEEDS_NORMAL,
    NO_VARIANCE,
    Sizes,
    is_skewed,
    untestable,
    with_cautions,
)
from sm_hetero.diagnostics.view import View, in_words
from sm_hetero.errors import EstimationError, HeteroError, check_option, listing
from sm_hetero.inference.blind_spots import is_constant_within
from sm_hetero.inference.significance import (
    Caution,
    HypothesisTest,
    chi2_test,
    f_test,
    with_caution,
    with_lower_tail,
    with_working,
)
from sm_hetero.linalg.qr import EPS, Array

_METHODS = {
    "brown-forsythe": "Brown-Forsythe test (deviations from group medians)",
    "levene": "Levene's test (deviations from group means)",
    "bartlett": "Bartlett's test (for normal errors)",
}
_ALTERNATIVES = ("increasing", "decreasing", "two-sided")


def _fit_apart(view: View, codes: Array, count: int) -> tuple[Array, Array]:
    """Fit each group of the whitened rows alone; return the sums of squares and their df."""
    fit = view.fit
    if fit.correlation:  # once mixed, the dummies cannot be absorbed in a part of the rows
        fit = fit.with_dummies("goldfeld_quandt() under correlation=")
    return fit.system.separate_ss(codes, count)


@checked
def goldfeld_quandt(
    res: RegressionResults | View,
    order_by: Any = None,
    groups: Any = None,
    split: float = 0.5,
    drop: float = 0,
    alternative: str = "increasing",
) -> HypothesisTest:
    """
    Compare the error variances of two separate regressions.

    The statistic is the second part's mean squared error over the first's. Under ``correlation``,
    it is the whitened rows that are split.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'.
    order_by : str or array_like, optional
        What to sort the rows by; by default they stay as they are. Ties keep their order, and the
        result's note says so if the cut falls among them.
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
        Its ``variances`` are the two mean squared errors, and its ``table`` has each part's
        ``nobs``, ``df``, ``ssr`` and ``variance``.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> smh.ols("Y ~ X1+X2+X3", smh.datasets.education()).fit().goldfeld_quandt("X1").df
    (21, 21)
    """
    check_option("alternative", alternative, _ALTERNATIVES)
    view = view_of(res)
    if groups is None:
        by, codes, ties = _halves(view, order_by, split, drop)
        parts = f"low and high {'fitted values' if by == FITTED else by}"
        labels = pd.Index(["low", "high"], name=by)
        tested = [] if order_by is None else view.variables_behind(order_by, formula=False)
    elif order_by is not None or (split, drop) != (0.5, 0):
        raise HeteroError("groups= sets the two parts, so leave out order_by, split and drop.")
    else:
        grouping = view.groups(groups)
        if len(grouping) != 2:
            raise HeteroError(
                f"Goldfeld-Quandt compares two groups, but {grouping.name} has {len(grouping)}. "
                "Use group_variance_test()."
            )
        by, codes, labels, ties = grouping.name, grouping.codes, grouping.labels, None
        parts, tested = f"{by} {listing(grouping.labels)}", view.variables_behind_groups(groups)
    ssr, df = (both[:2] for both in _fit_apart(view, codes, int(codes.max()) + 1))
    if df.min() < 1 or ssr[0] <= view.fit.solution.rounding_ss:
        raise EstimationError(
            f"A part has too few rows ({listing(np.bincount(codes)[:2].tolist())}) for a fit of "
            "its own, or is fitted exactly. Move the split, or drop fewer rows."
        )
    name, null = f"Goldfeld-Quandt test ({alternative})", f"the variance is the same for {parts}"
    test = f_test(name, null, ssr[1] / df[1] / (ssr[0] / df[0]), (df[1], df[0]))
    if alternative != "increasing":
        test = with_lower_tail(test, both=alternative == "two-sided")
    columns = {"nobs": np.bincount(codes)[:2], "df": df, "ssr": ssr, "variance": ssr / df}
    test = with_working(test, partial(pd.DataFrame, columns, labels))
    return with_caution(with_caution(test, view.caution(tested)), ties)


def _halves(
    view: View, order_by: Any, split: float, drop: float
) -> tuple[str, Array, Caution | None]:
    """Code the sorted rows 0 for the first part, 1 for the second and 2 for those between."""
    nobs = len(view.fit.sample)
    by, values = "row numbers", pd.Series(np.arange(nobs))
    if order_by is not None:
        by, values = view.column(order_by, "order_by")
    order = np.argsort(Times.of(by, values).codes, kind="stable")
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
    return by, codes, _ties_at_cuts(by, values, order[[int(end) - 1, int(start)]], codes)


def _ties_at_cuts(by: str, values: pd.Series, edges: Array, codes: Array) -> Caution | None:
    """Caution if rows that tie with a part's innermost row lie outside that part."""
    divided = np.zeros(len(codes), dtype=bool)
    for edge in edges:
        if values.dtype.kind == "f":  # equal rows' fitted values can differ by rounding
            tied = (values - values.iloc[edge]).abs() <= 16 * EPS * values.abs().max()
        else:
            tied = values == values.iloc[edge]
        if (codes[tied.to_numpy(bool)] != codes[edge]).any():
            divided |= tied.to_numpy(bool)
    if not divided.any():
        return None
    return Caution(
        "ties at the split",
        f"The split falls among {divided.sum():,} rows with ties in {in_words(by)}, so the result "
        "depends on the order of the rows. Choose split= or drop= to cut between distinct values, "
        "or use breusch_pagan().",
    )


@checked
def group_variance_test(
    res: RegressionResults | View, groups: Any, method: str = "brown-forsythe"
) -> HypothesisTest:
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
        After absorbed effects the first two are the same test, which allows for skew.

    Returns
    -------
    HypothesisTest
        Its ``table`` has each group's ``nobs`` and ``variance``; for the first two methods, its
        ``mean_deviation`` from the median or the mean too.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> smh.ols("Y ~ X1+X2+X3", smh.datasets.education()).fit().group_variance_test("Region").df
    (3, 46)
    """
    check_option("method", method, _METHODS)
    view = view_of(res)
    grouping, resid = view.groups(groups), view.fit.wresid
    name, null = _METHODS[method], f"the variance is the same in every group of {grouping.name}"
    tested = view.variables_behind_groups(groups)
    if view.fit.sample.absorbed:
        return with_cautions(_after_effects(view, grouping, method, null), view, tested)
    sizes, squares = grouping.sizes, grouping.squares_within(resid)
    columns = {"nobs": sizes, "variance": squares / np.where(sizes > 1, sizes - 1, np.nan)}
    # scipy has these tests too, but loops over the groups. Sums by group code are 7 to 35 times
    # faster at 5,000 groups, and show which group makes a test impossible.
    if method == "bartlett":
        _refuse_flat(view, grouping, squares)
        test = chi2_test(name, null, _bartlett(squares, sizes - 1), len(grouping) - 1)
    else:
        centre = "mean" if method == "levene" else "median"
        centres = pd.Series(resid).groupby(grouping.codes).agg(centre).to_numpy()
        deviations = np.abs(resid - centres[grouping.codes])
        columns["mean_deviation"] = grouping.total(deviations) / sizes
        test = f_test(name, null, *_levene(grouping, deviations, view.fit.solution.rounding_ss))
    test = with_working(test, partial(pd.DataFrame, columns, grouping.labels))
    return with_cautions(test, view, tested)


def _after_effects(view: View, grouping: Grouping, method: str, null: str) -> HypothesisTest:
    """Compare the groups, each worth as many independent rows as absorbed effects leave it."""
    are_levels = is_constant_within(view.fit.sample.absorbed.factors[0].codes, grouping.codes)
    if method != "bartlett" and are_levels and np.median(grouping.sizes[grouping.codes]) <= 3:
        if is_skewed(view.fit):
            raise EstimationError(
                f"The errors are skewed, and with three rows or fewer in a group of {grouping.name}"
                ", their long tail cannot be told from a larger variance. Compare larger groups."
            )
        return with_caution(_after_effects(view, grouping, "bartlett", null), NEEDS_NORMAL)
    sizes = Sizes.of(view, method != "bartlett", normal=method == "bartlett", about=grouping)
    groups = grouping.take(sizes.rows)
    if len(groups) < 2:
        raise EstimationError(f"Only one group of {groups.name} has residuals to compare.")
    if sizes.of_means(groups, 1)[1] < NO_VARIANCE:
        raise untestable(f"A variance that depends on {groups.name}")
    worth, expected = sizes.of_means(groups)
    variances = groups.total(sizes.resid**2) / groups.sizes
    columns = {"nobs": groups.sizes, "variance": variances}
    if method == "bartlett":
        _refuse_flat(view, groups, variances * worth)
        statistic = _bartlett(variances * worth, worth) / expected
        test = chi2_test(_METHODS[method], null, statistic, len(groups) - 1)
    else:
        columns["mean_deviation"] = means = groups.total(sizes.values) / groups.sizes
        df = len(groups) - 1, len(sizes.rows) - len(groups)
        between = worth @ (means - np.average(means, weights=worth)) ** 2 / expected / df[0]
        within = groups.squares_within(sizes.values).sum() / (groups.sizes @ (1 - 1 / worth))
        test = f_test(_METHODS[method], null, between / within, df)
    return with_working(test, partial(pd.DataFrame, columns, groups.labels))


def _refuse_flat(view: View, grouping: Grouping, squares: Array) -> None:
    if (flat := squares <= view.fit.solution.rounding_ss).any():
        raise EstimationError(
            f"Bartlett's test needs residuals that vary in every group, and they do not in "
            f"{grouping.name_groups(flat)}. Merge it, or use method='brown-forsythe'."
        )


def _bartlett(squares: Array, dfs: Array) -> float:
    """Return Bartlett's statistic from each group's sum of squares and degrees of freedom."""
    df = dfs.sum()
    gap = df * np.log(squares.sum() / df) - dfs @ np.log(squares / dfs)
    return gap / (1 + ((1 / dfs).sum() - 1 / df) / (3 * (len(dfs) - 1)))


def _levene(
    grouping: Grouping, deviations: Array, rounding_ss: float
) -> tuple[float, tuple[int, int]]:
    """Return the F ratio of the one-way analysis of the deviations, and its degrees of freedom."""
    sizes, within = grouping.sizes, grouping.squares_within(deviations).sum()
    if sizes.max() < 3:
        raise EstimationError(
            f"The groups of {grouping.name} are too small: each has under 3 rows."
        )
    if within <= rounding_ss:
        raise EstimationError(
            f"Within each group of {grouping.name}, the residuals all lie equally far from the "
            "centre, so the test has no error term. Compare the groups' variances directly."
        )
    between = sizes @ (grouping.total(deviations) / sizes - deviations.mean()) ** 2
    df = len(grouping) - 1, len(deviations) - len(grouping)
    return between / df[0] / (within / df[1]), df


def _against_larger(
    view: View, name: str, null: str, ssr: float, df: int, sources: tuple[str, str]
) -> HypothesisTest:
    """Test the fit against a larger model; ``sources`` name what that gains and what it leaves."""
    fit = view.fit
    extra, gain = fit.df_resid - df, max(fit.solution.ssr - ssr, 0.0)
    note = "It takes the estimated weights as known." if fit.weights_estimated else ""
    scale, scale_df = (fit.scale, fit.scale_df) if fit.known_scale else (ssr / df, df)
    test = f_test(name, null, gain / extra / scale if scale else np.inf, (extra, scale_df), note)
    columns = {
        "df": [extra, df, fit.df_resid],
        "ss": [gain, ssr, fit.solution.ssr],
        "ms": [gain / extra, ssr / df, fit.mse],
        "F": [test.statistic, np.nan, np.nan],
        "pvalue": [test.pvalue, np.nan, np.nan],
    }
    index = pd.Index([*sources, "residual"], name="source")
    return with_working(test, partial(pd.DataFrame, columns, index))


@checked
def chow(res: RegressionResults, groups: Any) -> HypothesisTest:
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
        Its ``table`` is the analysis of variance.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> smh.ols("Y ~ X1+X2+X3", smh.datasets.education()).fit().chow("Region").df
    (12, 34)
    """
    view = view_of(res)
    instead = "Let the groups g interact: res.refit('. ~ (.) * C(g)').compare_f_test(res)."
    refuse_correlated(view.fit.sample.subjects, "chow()", instead)
    grouping = view.groups(groups)
    ssr, df = (part.sum() for part in _fit_apart(view, grouping.codes, len(grouping)))
    if not 0 < df < view.fit.df_resid:
        why = "are too small to fit apart" if df == 0 else "already have their own coefficients"
        raise EstimationError(f"There is nothing to test: the groups of {grouping.name} {why}.")
    null = f"every group of {grouping.name} has the same coefficients"
    return _against_larger(
        view, "Chow test", null, ssr, df, ("between regressions", "within regressions")
    )


@checked
def lack_of_fit(res: RegressionResults) -> HypothesisTest:
    """
    Test the form of the model against the pure error among rows with equal regressors.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'.

    Returns
    -------
    HypothesisTest
        Its ``table`` divides the ``residual`` sum of squares into ``lack of fit`` and
        ``pure error``, with the columns ``df``, ``ss``, ``ms``, ``F`` and ``pvalue``.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> smh.ols("Y ~ Region", smh.datasets.education()).fit().lack_of_fit().df
    (2, 46)
    """
    view = view_of(res)
    sample = view.fit.sample
    instead = "Use ramsey_reset(), or make x a factor: res.refit('. ~ C(x)').compare_f_test(res)."
    refuse_correlated(sample.subjects, "lack_of_fit()", instead)
    columns = [*sample.x.T, *sample.absorbed.levels.codes]
    codes = crossed(pd.factorize(column)[0] for column in columns)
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
    pure = replicates.squares_within(sample.y, view.fit.whitener.precisions).sum()
    return _against_larger(
        view,
        "Lack-of-fit test",
        "the model's form is right",
        pure,
        df,
        ("lack of fit", "pure error"),
    )
