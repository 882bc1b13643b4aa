"""The same regression, fitted to each group alone."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import RegressionResults

from sm_hetero.arguments import checked
from sm_hetero.design.sample import Sample
from sm_hetero.design.subjects import refuse_correlated
from sm_hetero.diagnostics.adapter import adapt
from sm_hetero.diagnostics.noted_table import FitsTable, with_notes
from sm_hetero.diagnostics.view import View
from sm_hetero.errors import listing, warn
from sm_hetero.estimation.fit import Fit
from sm_hetero.inference.cov_types import covariance_of
from sm_hetero.inference.sandwich import MULTIPLIERS
from sm_hetero.inference.totals import Totals
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.solve import independent_columns
from sm_hetero.linalg.whitener import Weights
from sm_hetero.progress import progress


@checked
def group_fits(res: RegressionResults, groups: Any) -> pd.DataFrame:
    """
    Fit the model to each group alone, and put the fits side by side.

    These are the regressions that :func:`chow` tests against the common one. They keep the fit's
    weights, held fixed, and each has its own residual variance, unless the scale is known.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'. If its covariance is of an HC type, so
        is each group's; otherwise the groups get the usual standard errors.
    groups : str, list of str or array_like
        Any column of the data, several (their crossing), or the labels themselves.

    Returns
    -------
    DataFrame
        As from :func:`compare`: the columns ``coef``, ``se`` and ``t`` for each group, a row for
        each coefficient, then ``nobs``, ``rsquared`` and ``sigma``. A coefficient whose column
        adds nothing to the earlier ones within a group is NaN there.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> table = smh.ols("Y ~ X1", smh.datasets.education()).fit().group_fits("Region")
    >>> table.loc["X1", (slice(None), "coef")].round(3).tolist()
    [0.042, 0.071, 0.063, 0.047]
    """
    adapter = adapt(res)
    instead = "Fit each group with res.refit(subset=...), and pass the fits to compare()."
    refuse_correlated(adapter.fit.sample.subjects, "group_fits()", instead)
    fit, asked = adapter.fit.with_dummies("group_fits()"), adapter.estimates.covariance.name
    grouping = View(fit).groups(groups)
    cov_type = asked if asked in (*MULTIPLIERS, "knapp-hartung", "fixed scale") else "nonrobust"
    if asked not in (cov_type, "kenward-roger"):
        warn(
            f"The standard errors of the separate fits ignore cov_type={asked!r}. For errors that "
            "use it, fit one model in which the groups interact with every term."
        )
    weighted = replace(fit.sample, weights=fit.whitener.precisions, covariates=None)
    tables = [
        _fit_alone(weighted.take(np.flatnonzero(grouping.codes == code)), cov_type, fit)
        for code in progress(range(len(grouping)), "separate fits", "group")
    ]
    labels = grouping.labels.tolist()
    if lacking := [
        label
        for label, table in zip(labels, tables, strict=True)
        if (table["se"].isna() & table["coef"].notna()).iloc[: len(fit.sample.names)].any()
    ]:
        warn(f"Some standard errors are NaN for {listing(lacking)}: too few rows are left over.")
    notes = [f"A separate fit for each level of {grouping.name}, with cov_type={cov_type!r}."]
    if not fit.whitener.is_identity:
        notes.append("The weights are those of the common fit; rsquared and sigma are unweighted.")
    if any(table["coef"].iloc[: len(fit.sample.names)].isna().any() for table in tables):
        notes.append("A NaN coefficient is left out: in that group its column adds nothing.")
    names = [*grouping.labels.names, None]
    return with_notes(pd.concat(tables, axis=1, keys=labels, names=names), notes, FitsTable)


def _fit_alone(sample: Sample, cov_type: str, whole: Fit) -> pd.DataFrame:
    """Tabulate one group's fit, on the columns that are independent within it."""
    kept = independent_columns(sample.x)
    names = tuple(sample.names[j] for j in kept)
    own = replace(sample, x=np.asfortranarray(sample.x[:, kept]), names=names)
    fit = Fit.at(own, Weights(sample.weights, whole.whitener.is_absolute))
    coef: Array = np.full(len(sample.names), np.nan)
    se, rsquared, sigma = coef.copy(), np.nan, np.nan
    coef[kept] = fit.solution.params
    if fit.df_resid > 0:
        totals = Totals(fit)
        rsquared, sigma = totals.rsquared_unweighted, totals.sigma_unweighted
    if fit.df_resid > 0 or (whole.known_scale and cov_type in ("nonrobust", "fixed scale")):
        stated = {"scale": whole.stated_scale} if whole.stated_scale else {}
        se[kept] = np.sqrt(covariance_of(fit, cov_type, **stated).matrix.diagonal())
    table = pd.DataFrame({"coef": coef, "se": se}, list(sample.names))
    measures = pd.DataFrame({"coef": {"nobs": len(sample), "rsquared": rsquared, "sigma": sigma}})
    return pd.concat([table.assign(t=table["coef"] / table["se"]), measures])
