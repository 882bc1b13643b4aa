"""Inference on the variance function itself: its table, and its test against a constant."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special, stats

from sm_hetero.errors import HeteroError
from sm_hetero.estimation.fit import Fit, VarianceFit
from sm_hetero.inference.covariance import inverse_and_rank
from sm_hetero.inference.hypothesis_test import HypothesisTest, chi2_test, with_f_form
from sm_hetero.inference.totals import log_likelihood
from sm_hetero.variance.base import LIKELIHOOD_METHODS

_NULL = "the variance is constant"


def variance_table(variance: VarianceFit) -> pd.DataFrame:
    """Return a row for each group, or for each parameter."""
    params = variance.params
    if variance.sizes is not None:
        variances = variance.group_variances
        relative_sd = np.sqrt(variances / variance.first_mse)
        columns = {"nobs": variance.sizes, "variance": variances, "relative_sd": relative_sd}
    elif variance.cov is None:
        columns = {"coef": params}
    else:
        se = np.sqrt(variance.cov.diagonal())
        with np.errstate(invalid="ignore", divide="ignore"):
            ratio = params / se
        name, null = ("z", stats.norm()) if variance.df is None else ("t", stats.t(variance.df))
        columns = {"coef": params, "se": se, name: ratio, "pvalue": 2 * null.sf(np.abs(ratio))}
    return pd.DataFrame(columns, variance.labels)


def variance_test(fit: Fit) -> HypothesisTest:
    """Test a constant variance against the fitted function."""
    variance = fit.variance
    assert variance is not None
    has_errors = variance.sizes is not None or variance.cov is not None
    if not (variance.beyond_scale and has_errors):
        raise HeteroError(
            f"{variance.function!r} has no estimated parameter with a standard error, beside the "
            "scale, to test. Use results.ols_results.breusch_pagan() instead."
        )
    if not variance.function._can_be_constant(fit.z):
        raise HeteroError(
            f"{variance.function!r} has no intercept, so a constant variance is not a case of it. "
            "Use results.ols_results.breusch_pagan() instead."
        )
    null = _NULL if fit.sample.weights is None else f"{_NULL}, given the known weights"
    if variance.settings.method in LIKELIHOOD_METHODS:
        return _likelihood_ratio(fit, variance, null)
    if variance.sizes is not None:
        return _wald_of_groups(variance, null)
    return _wald_of_regression(fit, variance, null)


def _likelihood_ratio(fit: Fit, variance: VarianceFit, null: str) -> HypothesisTest:
    sample, method = fit.sample, variance.settings.method

    def height(one: Fit) -> float:
        solution, log_weights = one.solution, one.whitener.log_det
        if method == "ml":
            return log_likelihood(solution.ssr, len(sample), log_weights)
        df = len(sample) - solution.rank
        return log_likelihood(solution.ssr, df, log_weights, solution.log_det)

    gain = height(fit) - height(fit.first_stage)
    name = f"Likelihood-ratio test of {variance.function!r} ({method.upper()})"
    note = "It assumes normal errors."
    if variance.function._coordinates(fit.z).bounded:
        note += " A constant variance lies on a bound of this function, so the p-value is rough."
    return chi2_test(name, null, 2 * gain, variance.beyond_scale, note)


def _wald_of_groups(variance: VarianceFit, null: str) -> HypothesisTest:
    # The exact mean and variance of ln(chi2 / df) keep the size right for small groups.
    half = np.asarray(variance.df) / 2
    logs = np.log(variance.group_variances) - special.digamma(half) + np.log(half)
    precision = 1 / special.polygamma(1, half)
    statistic = precision @ (logs - np.average(logs, weights=precision)) ** 2
    name = f"Wald test of {variance.function!r}, on the log variances"
    return chi2_test(name, null, statistic, variance.beyond_scale, "It assumes normal errors.")


def _wald_of_regression(fit: Fit, variance: VarianceFit, null: str) -> HypothesisTest:
    function, flat = variance.function, variance.function._constant_params(fit.z)
    assert variance.cov is not None
    if flat is None:
        raise HeteroError(
            f"{function!r} has no Wald test of a constant variance. Fit with method='reml' for a "
            "likelihood-ratio test."
        )
    precision, _ = inverse_and_rank(variance.cov)
    level = flat @ precision @ variance.params / (flat @ precision @ flat)
    departure = variance.params - level * flat
    test = chi2_test(
        f"Wald test of {function!r}", null, departure @ precision @ departure, variance.beyond_scale
    )
    f_df = (variance.beyond_scale, int(np.asarray(variance.df)))
    return with_f_form(test, test.statistic / f_df[0], f_df)
