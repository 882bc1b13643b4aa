"""The formula calls. As in ``statsmodels.formula.api``, each returns a model to be fitted."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from sm_hetero.arguments import checked
from sm_hetero.correlation.base import Correlation
from sm_hetero.models.linear import FGLS, OLS, WLS


@checked
def ols(
    formula: str,
    data: Any = None,
    *,
    subset: Any = None,
    missing: str = "drop",
    hasconst: bool | None = None,
    eval_env: Any = None,
    absorb: str | Sequence[str] | None = None,
) -> OLS:
    """
    Set up ordinary least squares.

    Parameters
    ----------
    formula : str
        A patsy formula, in which a dot stands for every column that has no other use. It is run
        as code, so it must come from someone you trust.
    data : DataFrame or dict, optional
        A pandas or polars frame, or a dict of columns. Names that it lacks come from your scope.
    subset : str or array_like, optional
        The rows to use: a condition such as ``"State != 'AK'"``, a boolean mask or index labels.
    missing : {"drop", "raise"}
        What to do with a row that has a missing value. The summary lists the rows dropped.
    hasconst : bool, optional
        Whether R² is to be centred. By default, if the columns span a constant.
    eval_env : int, dict or patsy.EvalEnvironment, optional
        Where to look for the names that ``data`` lacks: so many calls above yours, nowhere (-1),
        or in the given namespace.
    absorb : str or list of str, optional
        Factors that get an effect for each level, such as ``"firm"`` or ``["firm", "year"]``. The
        fit is the one with their dummies, but the dummies are never formed, and ``params`` holds
        only the slopes. ``"state:year"`` is an effect for each combination.

    Returns
    -------
    OLS

    Examples
    --------
    >>> import sm_hetero as smh
    >>> smh.ols("Y ~ X1+X2+X3", smh.datasets.education()).fit().params.round(3).tolist()
    [-556.568, 0.072, 1.552, -0.004]
    """
    return OLS.from_formula(
        formula, data, subset, missing=missing, hasconst=hasconst, eval_env=eval_env, absorb=absorb
    )


@checked
def wls(
    formula: str,
    data: Any = None,
    *,
    weights: Any,
    subset: Any = None,
    missing: str = "drop",
    hasconst: bool | None = None,
    eval_env: Any = None,
    absorb: str | Sequence[str] | None = None,
) -> WLS:
    """
    Set up weighted least squares, with known weights.

    Parameters
    ----------
    formula, data, subset, missing, hasconst, eval_env, absorb
        As for :func:`ols`.
    weights : str, Series or array_like
        Precisions: 1/variance, up to a constant. A column name, an expression such as
        ``"1/x**2"``, a Series (matched by index) or an array. A zero leaves its row out.

    Returns
    -------
    WLS

    Examples
    --------
    >>> import sm_hetero as smh
    >>> smh.wls("Y ~ X1", smh.datasets.education(), weights="1/X1**2").fit()
    <WLS results of 'Y ~ X1' on 50 rows; see .summary()>
    """
    return WLS.from_formula(
        formula,
        data,
        subset,
        weights=weights,
        missing=missing,
        hasconst=hasconst,
        eval_env=eval_env,
        absorb=absorb,
    )


@checked
def fgls(
    formula: str,
    data: Any = None,
    *,
    groups: Any = None,
    variance: Any = None,
    correlation: Correlation | None = None,
    weights: Any = None,
    subset: Any = None,
    missing: str = "drop",
    hasconst: bool | None = None,
    eval_env: Any = None,
    absorb: str | Sequence[str] | None = None,
) -> FGLS:
    """
    Set up feasible generalized least squares: weights from an estimated variance function.

    Parameters
    ----------
    formula, data, subset, missing, hasconst, eval_env, absorb
        As for :func:`ols`.
    groups : str, list of str, Series or array_like, optional
        Short for ``variance=Groups(groups)``: one variance for each group.
    variance : VarianceFunction or str, optional
        The variance function; a string is short for ``LogLinear(string)``. With neither this nor
        ``groups``, the variance is log-linear in the model's own regressors.
    correlation : AR1, Exchangeable, Unstructured or Toeplitz, optional
        How the errors of each subject are correlated. With it, the variance is constant unless
        ``groups`` or ``variance`` is given, and ``fit()`` means REML.
    weights : str, Series or array_like, optional
        Known precisions, as for :func:`wls`. They multiply the estimated ones.

    Returns
    -------
    FGLS

    Examples
    --------
    >>> import sm_hetero as smh
    >>> edu = smh.datasets.education()
    >>> res = smh.fgls("Y ~ X1+X2+X3", edu[edu.State != "AK"], groups="Region").fit()
    >>> res.params.round(3).tolist()
    [-316.024, 0.062, 0.874, 0.029]
    """
    return FGLS.from_formula(
        formula,
        data,
        subset,
        groups=groups,
        variance=variance,
        correlation=correlation,
        weights=weights,
        missing=missing,
        hasconst=hasconst,
        eval_env=eval_env,
        absorb=absorb,
    )
