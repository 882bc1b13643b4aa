"""Whether weighting has changed what the coefficients estimate."""

from __future__ import annotations

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import RegressionResults

from sm_hetero.arguments import checked
from sm_hetero.diagnostics.adapter import adapt
from sm_hetero.diagnostics.noted_table import with_notes
from sm_hetero.errors import HeteroError, check_option
from sm_hetero.inference.cov_types import COV_TYPES, dependence_of
from sm_hetero.inference.ols_difference import OlsDifference
from sm_hetero.inference.skew_bias import skew_bias_note
from sm_hetero.inference.totals import Totals


@checked
def compare_with_ols(res: RegressionResults) -> pd.DataFrame:
    """
    Test whether weighting has moved each coefficient away from that of OLS.

    If the mean is right, both fits estimate the same thing. A clear difference says that the mean
    is not exactly the formula, or that the effect differs among rows.

    Parameters
    ----------
    res : RegressionResults
        A fit with known or estimated weights, or with a correlation; ours or statsmodels'.

    Returns
    -------
    DataFrame
        A row for each coefficient: ``ols`` (with no weights at all), ``weighted``, their
        ``difference`` (weighted less OLS), its ``se``, and a ``pvalue`` that is multiplied by the
        number of coefficients. The standard error is robust as HC3 is, or to the clusters or lags
        of the fit's covariance. Without those, 20 or more correlated subjects are the clusters.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> res = smh.fgls("Y ~ X1", smh.datasets.education(), groups="Region").fit("loo")
    >>> res.compare_with_ols().columns.tolist()
    ['ols', 'weighted', 'difference', 'se', 'pvalue']
    """
    adapter = adapt(res)
    fit = adapter.fit
    if fit.whitener.is_identity:
        raise HeteroError("This fit is OLS already. Pass one made by wls() or fgls().")
    check_option("For compare_with_ols, cov_type", adapter.cov_type, COV_TYPES)
    found = OlsDifference.of(fit, dependence_of(fit, adapter.cov_type, adapter.keywords))
    columns = {
        "ols": found.ols,
        "weighted": fit.solution.params,
        "difference": found.difference,
        "se": found.se,
        "pvalue": found.pvalues(np.abs(found.difference)),
    }
    table = pd.DataFrame(columns, list(fit.sample.names))
    return with_notes(table, [skew_bias_note(fit, Totals(fit))])
