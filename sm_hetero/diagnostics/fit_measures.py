"""How well a model fits, and how several models or covariance types compare."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sm_hetero.diagnostics.influence import warn_of_unit_leverage
from sm_hetero.diagnostics.view import View, fit_of
from sm_hetero.errors import HeteroError, check_option, warn
from sm_hetero.inference.cov_types import COV_TYPES, covariance_of, standard_name
from sm_hetero.inference.totals import Totals


def press(res: Any) -> float:
    """
    Return the sum of squared leave-one-out prediction errors.

    On a weighted fit each error is weighted, with the weights held fixed.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'.

    Returns
    -------
    float

    Examples
    --------
    >>> import sm_hetero as smh
    >>> round(smh.ols("Y ~ X1+X2+X3", smh.datasets.education()).fit().press(), 2)
    106448.37
    """
    return _press(View(fit_of(res)))


def _press(view: View) -> float:
    warn_of_unit_leverage(view, "PRESS is")
    return float(np.sum((view.fit.wresid / view.freedom) ** 2))


def fit_statistics(res: Any) -> pd.Series:
    """
    Gather the usual measures of fit.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'.

    Returns
    -------
    Series
        ``nobs``; of the weighted problem, ``sigma``, ``rsquared``, ``rsquared_adj``, ``aic``,
        ``aic_frees``, ``bic``, ``press`` and ``rsquared_pred`` (1 − PRESS/TSS); and on the
        response's own scale, ``sigma_unweighted`` and ``rsquared_unweighted``.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> edu = smh.datasets.education().query("State != 'AK'")
    >>> statistics = smh.fgls("Y ~ X1+X2+X3", edu, groups="Region").fit().fit_statistics()
    >>> statistics[["rsquared", "rsquared_unweighted"]].round(3).tolist()
    [0.76, 0.477]
    """
    fit = fit_of(res)
    totals, left_out = Totals.of(fit), _press(View(fit))
    slopes = fit.solution.rank - fit.sample.has_constant
    with np.errstate(divide="ignore", invalid="ignore"):
        frees = totals.nobs * (np.log(2 * np.pi * fit.scale) + 1) + slopes + 3
        predicted = 1 - np.divide(left_out, totals.tss)
    return pd.Series(
        {
            "nobs": totals.nobs,
            "sigma": np.sqrt(fit.scale),
            "rsquared": totals.rsquared,
            "rsquared_adj": totals.rsquared_adj,
            "aic": totals.criterion("aic"),
            "aic_frees": frees - totals.log_weights + 2 * totals.variance_params,
            "bic": totals.criterion("bic"),
            "press": left_out,
            "rsquared_pred": predicted,
            "sigma_unweighted": totals.sigma_unweighted,
            "rsquared_unweighted": totals.rsquared_unweighted,
        }
    )


def se_table(res: Any, cov_types: Sequence[str] | None = None) -> pd.DataFrame:
    """
    Put the standard errors of several covariance types side by side.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'.
    cov_types : list of str, optional
        Any types that take no keywords. By default ``"nonrobust"`` and ``"HC0"`` to ``"HC3"``,
        with ``"HC-FGLS"`` if the weights were estimated.

    Returns
    -------
    DataFrame
        A row for each coefficient: ``coef``, then a column for each type.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> res = smh.ols("Y ~ X1+X2+X3", smh.datasets.education()).fit()
    >>> res.se_table(["nonrobust", "HC0"]).loc["Intercept"].round(1).to_dict()
    {'coef': -556.6, 'nonrobust': 123.2, 'HC0': 172.7}
    """
    fit = fit_of(res)
    if cov_types is None:
        cov_types = ["nonrobust", "HC0", "HC1", "HC2", "HC3", *["HC-FGLS"] * fit.weights_estimated]
    columns, warning = {"coef": fit.solution.params}, ""
    for name in map(standard_name, [cov_types] if isinstance(cov_types, str) else cov_types):
        check_option("Each of cov_types", name, COV_TYPES)
        covariance = covariance_of(fit, name)
        columns[name] = np.sqrt(covariance.matrix.diagonal())
        warning = covariance.warning or warning
    if warning:
        warn(warning)
    return pd.DataFrame(columns, list(fit.sample.names))


def compare(results: Any, *others: Any) -> pd.DataFrame:
    """
    Put several fits side by side, as the textbooks compare OLS with WLS.

    Parameters
    ----------
    results : dict or RegressionResults
        The fits by name. Or a first fit, with more in ``others``, named by their models.
    *others : RegressionResults
        More fits.

    Returns
    -------
    DataFrame
        The columns ``coef``, ``se`` and ``t`` for each fit, and a row for each coefficient. Below
        them, under ``coef``: ``nobs``, then ``rsquared`` and ``sigma`` on the response's own
        scale, where fits can be compared, and ``rsquared_weighted`` for the weighted fits.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> edu = smh.datasets.education().query("State != 'AK'")
    >>> res = smh.fgls("Y ~ X1+X2+X3", edu, groups="Region").fit()
    >>> table = smh.compare({"OLS": res.ols_results, "WLS": res})
    >>> table.loc["sigma", (slice(None), "coef")].round(2).tolist()
    [35.81, 36.52]
    """
    if not isinstance(results, Mapping):
        fits = [*(results if isinstance(results, (list, tuple)) else [results]), *others]
        results = {f"{type(getattr(r, 'model', r)).__name__} {i}": r for i, r in enumerate(fits, 1)}
    elif others:
        raise HeteroError("Give compare() either one dict of fits, or the fits themselves.")
    if not results:
        raise HeteroError("compare() needs at least one fit, as in compare({'OLS': a, 'WLS': b}).")
    tops, bottoms = {}, {}
    for label, res in results.items():
        fit = fit_of(res)
        totals = Totals.of(fit)
        columns = np.column_stack([res.params, res.bse, res.tvalues])
        tops[label] = pd.DataFrame(columns, list(fit.sample.names), ["coef", "se", "t"])
        measures = {
            "nobs": totals.nobs,
            "rsquared": totals.rsquared_unweighted,
            "sigma": totals.sigma_unweighted,
        }
        if fit.weights is not None:
            measures["rsquared_weighted"] = totals.rsquared
        bottoms[label] = pd.DataFrame({"coef": measures})
    return pd.concat([pd.concat(tops, axis=1, sort=False), pd.concat(bottoms, axis=1, sort=False)])
