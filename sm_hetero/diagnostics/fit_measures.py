"""How well a model fits, and how several models or covariance types compare."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import RegressionResults

from sm_hetero.arguments import checked
from sm_hetero.correlation.base import CorrelationModel
from sm_hetero.design.subjects import refuse_correlated
from sm_hetero.diagnostics.adapter import adapt
from sm_hetero.diagnostics.compared_statistics import (
    STATISTICS,
    objections,
    press_of,
    read_statistics,
    short_of_maximum,
)
from sm_hetero.diagnostics.noted_table import FitsTable, with_notes
from sm_hetero.errors import HeteroError, check_option, warn
from sm_hetero.estimation.fit import Fit
from sm_hetero.inference.cov_types import COV_TYPES, covariance_of, standard_name
from sm_hetero.inference.totals import Totals


@checked
def press(res: RegressionResults) -> float:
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
    fit = adapt(res).fit
    instead = "Use cross_validate(), which leaves out whole subjects."
    refuse_correlated(fit.sample.subjects, "press()", instead)
    return press_of(fit)


@checked
def fit_statistics(res: RegressionResults) -> pd.Series:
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
        response's own scale, ``sigma_unweighted`` and ``rsquared_unweighted``. Under
        ``correlation``, ``press`` and ``rsquared_pred`` are NaN; see :func:`cross_validate`.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> edu = smh.datasets.education().query("State != 'AK'")
    >>> statistics = smh.fgls("Y ~ X1+X2+X3", edu, groups="Region").fit().fit_statistics()
    >>> statistics[["rsquared", "rsquared_unweighted"]].round(3).tolist()
    [0.76, 0.477]
    """
    fit = adapt(res).fit
    totals, left_out = Totals(fit), press_of(fit)
    slopes = fit.solution.rank - fit.sample.has_constant
    with np.errstate(divide="ignore", invalid="ignore"):
        frees = totals.nobs * (np.log(2 * np.pi * fit.mse) + 1) + slopes + 3
        frees = frees - totals.log_weights + 2 * totals.variance_params
        predicted = 1 - np.divide(left_out, totals.tss)
    return pd.Series(
        {
            "nobs": totals.nobs,
            "sigma": np.sqrt(fit.mse),
            "rsquared": totals.rsquared,
            "rsquared_adj": totals.rsquared_adj,
            "aic": totals.criterion("aic"),
            "aic_frees": totals.criterion("aic") if totals.fixed_scale else frees,
            "bic": totals.criterion("bic"),
            "press": left_out,
            "rsquared_pred": predicted,
            "sigma_unweighted": totals.sigma_unweighted,
            "rsquared_unweighted": totals.rsquared_unweighted,
        }
    )


@checked
def se_table(res: RegressionResults, cov_types: Sequence[str] | None = None) -> pd.DataFrame:
    """
    Put the standard errors of several covariance types side by side.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'.
    cov_types : list of str, optional
        Any types that take no keywords. By default ``"nonrobust"`` and ``"HC0"`` to ``"HC3"``,
        with ``"HC-FGLS"`` if the weights were estimated. Under ``correlation`` those are for
        :class:`AR1` alone, and a REML fit adds ``"kenward-roger"``.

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
    fit = adapt(res).fit
    cov_types = _usual_cov_types(fit) if cov_types is None else cov_types
    columns, warning = {"coef": fit.solution.params}, ""
    offered = [name for name, kind in COV_TYPES.items() if not kind.needs]
    for name in map(standard_name, [cov_types] if isinstance(cov_types, str) else cov_types):
        check_option("Each of cov_types", name, offered)
        covariance = covariance_of(fit, name)
        columns[name] = np.sqrt(covariance.matrix.diagonal())
        warning = covariance.warning or warning
    if warning:
        warn(warning)
    return pd.DataFrame(columns, list(fit.sample.names))


def _usual_cov_types(fit: Fit) -> list[str]:
    robust = ["HC0", "HC1", "HC2", "HC3", *["HC-FGLS"] * fit.weights_estimated]
    if not (fit.variance and (subjects := fit.sample.subjects)):
        return ["nonrobust", *robust]
    corrected = ["kenward-roger"] if fit.variance.settings.method == "reml" else []
    return [
        "nonrobust",
        *corrected,
        *(robust if CorrelationModel(subjects).has_innovations else []),
    ]


@checked
def compare(results: Any, *others: Any, statistics: Sequence[str] | None = None) -> pd.DataFrame:
    """
    Put several fits side by side, as the textbooks compare OLS with WLS.

    Parameters
    ----------
    results : dict or RegressionResults
        The fits by name. Or a first fit, with more in ``others``, named by their models.
    *others : RegressionResults
        More fits.
    statistics : list of str, optional
        The rows to show below the coefficients, in place of the usual ones. Choose from those,
        and from ``"llf"``, ``"aic"``, ``"bic"``, ``"llf_reml"`` (the restricted log likelihood),
        ``"press"``, ``"press_unweighted"`` and ``"n_params"`` (the coefficients, and the variance
        parameters beyond the scale, as AIC counts them). A warning names any fits that cannot be
        compared by them.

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
    >>> table = smh.compare(res.ols_results, res, statistics=["n_params", "aic"])
    >>> table.loc["n_params", (slice(None), "coef")].tolist()
    [4.0, 7.0]
    """
    if not isinstance(results, Mapping):
        fits = [*(results if isinstance(results, (list, tuple)) else [results]), *others]
        results = {f"{type(getattr(r, 'model', r)).__name__} {i}": r for i, r in enumerate(fits, 1)}
    elif others:
        raise HeteroError("Give compare() either one dict of fits, or the fits themselves.")
    if not results:
        raise HeteroError("compare() needs at least one fit, as in compare({'OLS': a, 'WLS': b}).")
    chosen = None if statistics is None else read_statistics(statistics)
    fitted = {label: adapt(res).fit for label, res in results.items()}
    tops, bottoms = {}, {}
    for label, fit in fitted.items():
        res, totals = results[label], Totals(fit)
        columns = np.column_stack([res.params, res.bse, res.tvalues])
        tops[label] = pd.DataFrame(columns, list(fit.sample.names), ["coef", "se", "t"])
        usual = ["nobs", "rsquared", "sigma"]
        if not fit.whitener.is_identity:
            usual.append("rsquared_weighted")
        names = usual if chosen is None else chosen
        measures = {name: STATISTICS[name](fit, totals) for name in names}
        bottoms[label] = pd.DataFrame({"coef": measures}, dtype=float)
    table = pd.concat([pd.concat(tops, axis=1, sort=False), pd.concat(bottoms, axis=1, sort=False)])
    if chosen is None:
        return FitsTable(table)
    reasons = list(objections(fitted, chosen))
    for reason in reasons:
        warn(reason)
    return with_notes(table, [*reasons, *short_of_maximum(fitted, chosen)], FitsTable)
