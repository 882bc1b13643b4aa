"""Tests for unequal variance that regress the size of the residuals on covariates."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.regression.linear_model import RegressionResults

from sm_hetero.arguments import checked
from sm_hetero.diagnostics.adapter import adapt, view_of
from sm_hetero.diagnostics.tied_residuals import NO_VARIANCE, Sizes, untestable, with_cautions
from sm_hetero.diagnostics.view import View, diagnosable, in_words
from sm_hetero.errors import EstimationError, check_option, listing
from sm_hetero.estimation.fit import Fit
from sm_hetero.inference.significance import (
    HypothesisTest,
    chi2_test,
    with_f_form,
    with_working,
)
from sm_hetero.linalg.parts import merged
from sm_hetero.linalg.qr import Array, r_of_blocks, row_blocks, triangularize
from sm_hetero.linalg.solve import Solution, independent_columns, residual_ss, solve_r

MAX_WHITE_COLUMNS = 2_000
_VARIANTS = {
    "koenker": "Koenker's studentized variant",
    "original": "original variant, for normal errors",
    "frees": "Frees' variant, for normal errors",
}


@dataclass(frozen=True, eq=False)
class Auxiliary:
    """A regression of the residuals' size on a constant and some columns."""

    r: Array  # the R factor of [1 | columns | size]
    nobs: int
    names: Sequence[str]
    to_named: Array | None = None  # turns the coefficients into those of the columns as named
    # If the sizes are correlated, the covariance of their coordinates along the independent
    # columns made orthonormal, over the variance of one size.
    dependence: Array | None = None
    testable: Array | None = None  # the directions, past the constant, along which they can vary

    @classmethod
    def of(cls, size: Array, columns: Callable[[slice], Array], names: Sequence[str]) -> Auxiliary:
        """Factor the columns, which are built a block of rows at a time."""
        width = len(names) + 2

        def block(rows: slice) -> Array:
            joined = np.ones((rows.stop - rows.start, width), order="F")
            joined[:, 1:-1], joined[:, -1] = columns(rows), size[rows]
            return joined

        return cls(r_of_blocks(map(block, row_blocks(len(size), width))), len(size), names)

    @classmethod
    def of_sizes(
        cls, sizes: Sizes, size: Array, columns: Callable[[slice], Array], names: Sequence[str]
    ) -> Auxiliary:
        """Do so for the ``size`` of each residual that absorbed effects leave."""
        plain = cls.of(size, columns, names)
        kept, solution = plain._solve()

        def basis() -> Iterator[tuple[slice, Array]]:
            for rows in row_blocks(len(size), len(names) + 1):
                yield rows, np.insert(columns(rows), 0, 1, 1)[:, kept] @ solution.root

        # The sizes cannot vary along a direction that lies within levels of two rows.
        variances, directions = np.linalg.eigh(sizes.covariance(basis(), 1)[1:, 1:])
        if len(variances) and variances.max() < NO_VARIANCE:
            raise untestable(f"A variance that depends on {listing(names, quote=False)}")
        testable = directions[:, variances > NO_VARIANCE]
        return replace(plain, dependence=sizes.covariance(basis()), testable=testable)

    @classmethod
    def merge(cls, parts: list[Auxiliary]) -> Auxiliary:
        """Join the regressions on several parts of the rows."""
        r, nobs = merged([part.r for part in parts]), sum(part.nobs for part in parts)
        return cls(r, nobs, parts[0].names)

    def _solve(self) -> tuple[Array, Solution]:
        kept = independent_columns(self.r[:, :-1])
        return kept, solve_r(triangularize(self.r[:, [*kept, -1]]))

    def _allowing_for(self, dependence: Array, testable: Array) -> tuple[float, int]:
        """Return the explained squares, each direction over its own variance, and their df."""
        solution = self._solve()[1]
        coordinates = np.linalg.solve(solution.root, solution.params)[1:] @ testable
        covariance = testable.T @ dependence[1:, 1:] @ testable
        return float(coordinates @ np.linalg.solve(covariance, coordinates)), len(coordinates)

    def test(self, name: str, subject: str, error_variance: float | None = None) -> HypothesisTest:
        """Test that the columns explain nothing; by n R², unless ``error_variance`` is given."""
        nobs, size = self.nobs, self.r[:, -1]
        total, (unexplained, rank) = float(size[1:] @ size[1:]), residual_ss(self.r)
        if rank < 2:
            raise EstimationError(f"{name} needs a covariate that varies. Name one with on=.")
        if rank >= nobs:
            raise EstimationError(
                f"{name} has {rank} columns for {nobs} rows. Use fewer covariates."
            )
        if total <= 1e-24 * float(size @ size):
            raise EstimationError(f"{name} is undefined: all residuals have the same size.")
        explained, df = max(total - unexplained, 0.0), rank - 1
        rsquared = explained / total
        if self.dependence is not None and self.testable is not None:
            explained, df = self._allowing_for(self.dependence, self.testable)
        statistic = explained / (total / nobs if error_variance is None else error_variance)
        test = chi2_test(name, f"the variance does not depend on {subject}", statistic, df)
        fvalue = explained / df / (unexplained / (nobs - rank)) if unexplained else np.inf
        test = with_f_form(test, fvalue, (df, nobs - rank))
        return with_working(replace(test, rsquared=rsquared), self.table)

    def table(self) -> pd.DataFrame:
        """Return the coefficients, less those of columns that repeat earlier ones."""
        kept, solution = self._solve()
        to_named = np.eye(len(self.r) - 1) if self.to_named is None else self.to_named
        coef, root = to_named[:, kept] @ solution.params, to_named[:, kept] @ solution.root
        df = self.nobs - solution.rank
        mixed = root if self.dependence is None else root @ self.dependence
        se = np.sqrt(np.abs((mixed * root).sum(axis=1)) * solution.ssr / df)
        table = pd.DataFrame({"coef": coef, "se": se}, ["Intercept", *self.names])[root.any(axis=1)]
        t = table["coef"] / table["se"]
        return table.assign(t=t, pvalue=2 * special.stdtr(df, -t.abs()))


def _regress(
    view: View,
    columns: Callable[[Any], Array],
    names: Sequence[str],
    absolute: bool = False,
    normal: bool = False,
) -> Auxiliary:
    """Regress the squared or the ``absolute`` residuals on some columns."""
    if not view.fit.sample.absorbed:
        return Auxiliary.of(np.abs(view.fit.wresid) ** (1 if absolute else 2), columns, names)
    sizes = Sizes.of(view, absolute, normal)
    return Auxiliary.of_sizes(sizes, sizes.values, lambda rows: columns(sizes.rows[rows]), names)


def _regress_squares(on: Any, normal: bool, part: Fit) -> Auxiliary:
    view = View(part)
    z, names = view.columns(on, "on")
    return _regress(view, z.__getitem__, names, normal=normal)


def _test_on(
    view: View, name: str, auxiliary: Auxiliary, on: Any, error_variance: float | None = None
) -> HypothesisTest:
    subject = listing([in_words(column) for column in auxiliary.names], quote=False)
    test = auxiliary.test(name, subject, error_variance)
    return with_cautions(test, view, view.variables_behind(on))


@checked
def breusch_pagan(
    res: RegressionResults | View, on: Any = None, variant: str = "koenker"
) -> HypothesisTest:
    """
    Test whether the variance depends on some covariates.

    The squared residuals, whitened if the fit is weighted, are regressed on a constant and the
    covariates. The degrees of freedom come from their rank. Absorbed effects are not among the
    covariates, and the test allows for what they do to the residuals.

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
        Its ``rsquared``, ``params`` and ``table`` are those of the auxiliary regression.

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
    name = f"Breusch-Pagan test ({_VARIANTS[variant]})"
    fit = res.fit if isinstance(res, View) else adapt(res).estimated
    fit, spec = fit.rows.ready_to_read(fit, on, "on")
    view = diagnosable(View(fit))
    auxiliary = fit.reduce(partial(_regress_squares, spec, variant != "koenker"), Auxiliary.merge)
    ssr, nobs, rank = view.fit.solution.ssr, auxiliary.nobs, view.fit.solution.rank
    scale = {"koenker": None, "original": ssr / nobs, "frees": ssr / (nobs - rank)}[variant]
    if scale is not None and view.fit.sample.absorbed:  # its residuals are rescaled already
        scale = view.fit.scale
    return _test_on(view, name, auxiliary, on, None if scale is None else 2 * scale**2)


@checked
def glejser(res: RegressionResults | View, on: Any = None) -> HypothesisTest:
    """
    Test whether the absolute residuals depend on some covariates.

    The statistic is n R² of that regression. It assumes errors that are symmetric, except after
    absorbed effects, where it allows for skew.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'.
    on : str, list of str or array_like, optional
        As for :func:`breusch_pagan`.

    Returns
    -------
    HypothesisTest
        Its ``rsquared``, ``params`` and ``table`` are those of the auxiliary regression.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> smh.ols("Y ~ X1+X2+X3", smh.datasets.education()).fit().glejser(on="X1").df
    1
    """
    view = view_of(res)
    z, names = view.columns(on, "on")
    auxiliary = _regress(view, z.__getitem__, names, absolute=True)
    return _test_on(view, "Glejser test (absolute residuals)", auxiliary, on)


@checked
def white(res: RegressionResults | View, interactions: bool = True) -> HypothesisTest:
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
        Its ``rsquared``, ``params`` and ``table`` are those of the auxiliary regression.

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

    def columns(rows: slice | Array) -> Array:
        z = (x[rows] - centre) / spread
        return np.hstack([z, z[:, first] * z[:, second]])

    kinds = "squares and products" if interactions else "squares"
    products = [
        f"{names[i]}^2" if i == j else f"{names[i]}:{names[j]}"
        for i, j in zip(first, second, strict=True)
    ]
    auxiliary = _regress(view, columns, [*names, *products])
    auxiliary = replace(auxiliary, to_named=_uncentring(centre, spread, first, second))
    test = auxiliary.test(f"White's test (with {kinds})", f"the regressors or their {kinds}")
    return with_cautions(test, view, view.regressor_variables)


def _uncentring(centre: Array, spread: Array, first: Array, second: Array) -> Array:
    """Write each of White's centred and scaled columns as a sum of the plain ones."""
    slope, shift = 1 / spread, -centre / spread  # a scaled column is slope · x + shift
    linear = 1 + np.arange(len(centre))
    products = 1 + len(centre) + np.arange(len(first))
    sums = np.diag(np.concatenate([[1], slope, slope[first] * slope[second]]))
    sums[0, linear], sums[0, products] = shift, shift[first] * shift[second]
    sums[linear[first], products] += slope[first] * shift[second]
    sums[linear[second], products] += slope[second] * shift[first]
    return sums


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
